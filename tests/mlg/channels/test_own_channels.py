import copy
import math
import pickle

import numpy as np
import pytest
import torch
from scipy import stats

import mlg
from mlg.kernels.density import evaluate

QAM = mlg.Constellation.qam(16)


class Sampled(mlg.Channel):
    """An off-centre Gaussian with unequal variances, turned by an angle."""

    def __init__(self, snr_db, mean=3 - 2j, variances=(6.0, 0.3), degrees=0):
        super().__init__(snr_db)
        self.mean, self.deviations = mean, np.sqrt(variances)
        self.turn = np.exp(1j * np.radians(degrees))

    def interference(self, rng, count):
        return self.mean + self.turn * (rng.normal(0, self.deviations, (count, 2)) @ [1, 1j])


class Ellipse(Sampled):
    def log_prob(self, residual):
        z, (a, b) = (residual - self.mean) / self.turn, self.deviations**2 + 0.5
        return -(z.real**2) / (2 * a) - z.imag**2 / (2 * b) - math.log(2 * math.pi * (a * b) ** 0.5)


class Tones(mlg.Channel):
    """A few fixed values, with a density that is written naively and underflows."""

    def __init__(self, snr_db, values=(6, -3 + 5j, -40j), shares=(0.6, 0.39, 0.01)):
        super().__init__(snr_db)
        self.values, self.shares = np.array(values), np.array(shares)

    def interference(self, rng, count):
        return rng.choice(self.values, count, p=self.shares)

    def log_prob(self, residual):
        terms = (-(residual[..., None] - torch.tensor(self.values)).abs().square()).exp()
        return (terms @ torch.tensor(self.shares) / math.pi).log()


class Heavy(mlg.Channel):
    """Tails like r⁻⁶, given as the whole disturbance."""

    def forward(self, x, generator=None):
        radius = 3 * (torch.rand(x.shape, generator=generator) ** -0.5 - 1).sqrt()
        return self.gain * x + radius * torch.exp(2j * math.pi * torch.rand(x.shape))

    def log_prob(self, residual):
        return math.log(2 / (9 * math.pi)) - 3 * (residual.abs().square() / 9).log1p()


@pytest.mark.parametrize("snr_db", [10, 25, 32, 36, 45])
def test_an_off_centre_gaussian_matches_its_closed_form(snr_db):
    channel = Ellipse(snr_db)
    a, b = 1.5 * stats.norm.sf(channel.gain / 10**0.5 / np.sqrt([6.5, 0.8]))
    found = mlg.sep(mlg.MLDetector(QAM, channel), channel)
    assert abs(found - (a + b - a * b)) < found.error < 1e-3 * found


@pytest.mark.slow
@pytest.mark.parametrize("channel", [Ellipse(18, degrees=30), Tones(15), Heavy(22)], ids=repr)
def test_the_table_keeps_its_accuracy_and_quadrature_agrees_with_counting(channel):
    rng, density = np.random.default_rng(0), channel.residual_density()
    z = 10 ** rng.uniform(-1, 2.5, 20_000) * np.exp(2j * np.pi * rng.random(20_000))
    exact = channel.log_prob(torch.tensor(z)).numpy()
    kept = exact > density.compiled.patches.floor + 1
    assert density.compiled.patches.floor <= -40
    assert np.allclose(evaluate(density.compiled, z[kept]), exact[kept], rtol=1e-6, atol=1e-6)
    for kind in (mlg.MLDetector, mlg.EuclideanDetector):
        counted = mlg.simulate(kind(QAM, channel), channel, target_errors=10**5, confidence=0.999)
        assert counted.low < mlg.sep(kind(QAM, channel), channel) < counted.high


@pytest.mark.parametrize("channel", [Ellipse(40, degrees=30), Tones(15)], ids=repr)
def test_compiled_decisions_and_llrs_follow_the_users_formula(channel):
    detector, generator = mlg.MLDetector(QAM, channel), torch.Generator().manual_seed(0)
    y = channel(QAM(torch.arange(40_000) % 16), generator)
    y[:2000] *= 3  # beyond the table
    logits = detector.logits(y)
    lost = logits.amax(1) - logits.gather(1, detector(y)[:, None])[:, 0]
    assert (lost <= 1e-5 * logits.amax(1).abs()).all()
    assert torch.allclose(detector.llr(y), mlg.Detector.llr(detector, y), rtol=1e-5, atol=1e-4)


@pytest.mark.slow
def test_rates_and_design_use_a_users_density():
    """A known offset and a turn change nothing, so this is AWGN at a quarter of the SNR."""
    shifted = Ellipse(10 + 10 * math.log10(4), 5 + 9j, (1.5, 1.5), 20)
    awgn = mlg.AWGNChannel(10)
    expected = mlg.mutual_information(QAM, awgn), mlg.gmi(mlg.MLDetector(QAM, awgn), awgn)
    found = mlg.mutual_information(QAM, shifted), mlg.gmi(mlg.MLDetector(QAM, shifted), shifted)
    assert found == pytest.approx(expected, abs=1e-3)
    design = mlg.design_de(2, Ellipse(0, degrees=30), mlg.MLDetector, effort=0.1)
    assert design.sep == pytest.approx(stats.norm.sf(0.8**-0.5), rel=2e-3)


def test_a_table_is_never_stale():
    class Moving(Ellipse):
        pass

    channel = Moving(15)
    detector = mlg.MLDetector(QAM, channel)
    before = mlg.sep(detector, channel)
    channel.variances = (1, 1)
    assert mlg.sep(detector, channel) < 0.8 * before
    channel.deviations *= 2
    assert mlg.sep(detector, channel) > before


def test_a_sampler_alone_gets_monte_carlo_and_a_fitted_belief():
    channel = Sampled(20, 0, (4, 4))
    with pytest.raises(ValueError, match="no known density"):
        mlg.sep(mlg.EuclideanDetector(QAM, channel), channel)
    assert channel.interference_power == pytest.approx(8, rel=0.01)
    (row,) = mlg.compare(QAM, channel, mlg.MLDetector, values=20, confidence=0.999)
    assert row["sep_low"] < 1 - (1 - 1.5 * stats.norm.sf((10 / 4.5) ** 0.5)) ** 2 < row["sep_high"]
    assert row["fitted_m"] == pytest.approx(1, rel=0.05)


def test_overrides_of_a_built_in_channel_are_honoured_or_refused():
    class Quiet(mlg.NakagamiChannel):
        def forward(self, x, generator=None):
            return mlg.AWGNChannel(self.snr_db)(x, generator)

    class Known(Quiet):
        def log_prob(self, residual):
            return mlg.AWGNChannel(0).log_prob(residual)

    class Louder(mlg.NakagamiChannel):
        def interference(self, rng, count):
            return 2 * super().interference(rng, count)

    awgn = mlg.AWGNChannel(14)
    detector, expected = mlg.EuclideanDetector(QAM, awgn), mlg.sep(mlg.MLDetector(QAM, awgn), awgn)
    assert mlg.sep(detector, Known(14, 20, 2)) == pytest.approx(expected, rel=1e-3)
    counted = mlg.simulate(detector, Quiet(14, 20, 2), confidence=0.999)
    assert counted.low < expected < counted.high
    for channel in (Quiet(14, 20, 2), Louder(14, 20, 2)):
        with pytest.raises(ValueError, match="write its log_prob"):
            mlg.sep(detector, channel)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda right, z: right(z) + 0.01, "integrates to 1.01"),
        (lambda right, z: right(z.conj()), "disagrees with the channel's samples"),
        (lambda right, z: right(3 - 2j + (z - 3 + 2j) * 1.1) + math.log(1.21), "disagrees"),
        (lambda right, z: right(z) + (z.real - 2).log(), "NaN"),
        (lambda right, z: right(z).sum(), "one real value for each"),
    ],
)
def test_a_wrong_density_is_named(wrong, message):
    class Wrong(Ellipse):
        def log_prob(self, residual):
            return wrong(super().log_prob, residual)

    with pytest.raises(ValueError, match=message):
        mlg.sep(mlg.EuclideanDetector(QAM, Wrong(10)), Wrong(10))


@pytest.mark.parametrize("drawn", [np.zeros(3), 1j, np.full(4096, np.nan), None])
def test_a_wrong_sampler_is_named(drawn):
    class Wrong(mlg.Channel):
        def interference(self, rng, count):
            return drawn

    with pytest.raises(ValueError, match=r"Wrong\.interference must return 4096 finite"):
        Wrong(0)(torch.zeros(4096))


def test_settings_are_the_constructors_arguments():
    channel = Ellipse(10, degrees=90)
    assert channel.settings == {"snr_db": 10, "mean": 3 - 2j, "variances": (6, 0.3), "degrees": 90}
    assert channel.replace(degrees=180).turn == pytest.approx(-1)
    assert channel.replace(snr_db=3).turn == channel.turn
    assert repr(copy.deepcopy(channel)) == repr(channel)
    with pytest.raises(ValueError, match="choose from snr_db, mean"):
        channel.replace(turn=1)


def test_a_subclass_keeps_its_parents_settings():
    class Rayleigh(mlg.NakagamiChannel):
        def __init__(self, *levels, tag="a", **more):
            super().__init__(*levels, m=1, **more)

    channel = Rayleigh(10, 5, phase="uniform")
    assert channel.settings == {"snr_db": 10, "inr_db": 5, "tag": "a", "phase": "uniform"}
    assert channel.replace(m=3).replace(snr_db=0).m == 3


def test_a_state_dict_says_that_it_leaves_the_belief(tmp_path):
    saved, other = (mlg.MLDetector(QAM, mlg.NakagamiChannel(20, 12, m)) for m in (2, 5))
    torch.save(saved.state_dict(), tmp_path / "state.pt")
    state = torch.load(tmp_path / "state.pt")
    with pytest.warns(UserWarning, match=r"saved with .*m=2.0.*stays .*m=5.0"):
        other.load_state_dict(state)
    with pytest.warns(UserWarning, match="does not name its channel"):
        other.load_state_dict(dict(state))
    assert list(state) == ["constellation.coordinates", "constellation.labels"]


def test_an_estimate_is_a_number():
    found = mlg.sep(mlg.MLDetector(QAM, mlg.AWGNChannel(10)), mlg.AWGNChannel(10))
    assert 0.2 < found < 0.3
    assert found == found.value == max(found, 0.1) == 2 * found / 2
    assert pickle.loads(pickle.dumps(found)).error == found.error
    assert repr(found) == f"{found.value:.5g} ± {found.error:.2g}"
