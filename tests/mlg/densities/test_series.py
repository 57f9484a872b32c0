import mpmath as mp
import pytest

import mlg

TABLE_I = {
    2: [1, 1, 2, 4, 5, 5],
    3: [1, 1, 2, 4, 5, 5],
    5: [1, 1, 1, 4, 5, 5],
    10: [1, 1, 1, 4, 5, 5],
    50: [1, 1, 1, 6, 10, 10],
}


def test_table_i():
    computed = {m: [mlg.truncation_index(m, inr) for inr in range(-20, 31, 10)] for m in TABLE_I}
    assert computed == TABLE_I


@pytest.mark.parametrize("m", [0.5, 1, 2, 7.3, 100])
def test_phase_variance_is_lemma_1s_integral(m):
    integral = mp.quad(lambda t: t**2 * abs(mp.sin(t)) ** (m - 1), mp.linspace(0, mp.pi, 9))
    constant = mp.gamma(m / 2) / mp.gamma((m + 1) / 2)
    expected = mp.pi**2 / 4 + integral / (4 * mp.sqrt(mp.pi) * constant)
    assert mlg.phase_variance(m) == pytest.approx(float(expected), rel=1e-8)


def test_a_huge_radius_returns_at_once():
    assert mlg.truncation_index(2, 60, r_max=1e6) == pytest.approx(1e12 / 3.2, rel=1e-3)


@pytest.mark.parametrize("options", [{"m": 0}, {"tol": 0}, {"r_max": -1}, {"inr_db": 61}])
def test_bad_input_is_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        mlg.truncation_index(**{"m": 2, "inr_db": 0} | options)
