"""The loop against its formulas, each estimator against brute force, and the rates against
those of independent prototypes."""

import copy
import itertools
import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn.functional import softplus

import mlg
from mlg.cancellers import chirp, wiener
from mlg.cancellers.levels import Levels
from mlg.detectors.cancelling import loop
from mlg.detectors.cancelling.blend import Blend, Part
from mlg.detectors.cancelling.message_passing import fitted_levels
from mlg.evaluation.scaling import best_scale
from mlg.validation import InputError

QAM = mlg.Constellation.qam(16)
KINDS = {
    "message_passing": mlg.MessagePassingDetector,
    "wiener": mlg.WienerDetector,
    "chirp": mlg.ChirpDetector,
}
RADAR = mlg.RadarChannel(20, 24, 20, 80, 5)


def gaussian(snr_db, inr_db):
    return mlg.GaussianMixtureChannel(snr_db, inr_db, [1], [1])


def noise(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def rate(detector, channel, scale=1, trials=2**15):
    return mlg.simulate_gmi(detector, channel, trials=trials, scale=scale).gmi


class Steady(mlg.CancellingDetector):
    rounds = 2

    def estimate(self, r, variance):
        share = 1 / (1 + variance / self.channel.interference_power)
        return share * r, share * variance


@pytest.fixture(scope="module", params=KINDS)
def on_radar(request):
    return KINDS[request.param](QAM, RADAR.ofdm(64, 16))


@pytest.mark.slow
def test_two_rounds_are_those_of_the_textbook():
    rng, points = np.random.default_rng(0), QAM.points.detach().numpy().astype(complex)
    gains = 4 * noise(rng, 1, 3, 8)
    y = gains * rng.choice(points, gains.shape) + 2 * noise(rng, *gains.shape)

    def estimate(r, variance):
        share = abs(r) ** 2 / (abs(r) ** 2 + 2 * variance)
        return share * r, share * variance

    def extrinsic(mean, spread, seen, variance):
        own = np.minimum(spread.mean(-1, keepdims=True) / variance, 0.99)
        return (mean - own * seen) / (1 - own), own * variance / (1 - own)

    s, u = 0, (abs(gains) ** 2).mean(-1, keepdims=True)
    link = loop.Link(*map(torch.from_numpy, (y, gains, points)), prefix=2)
    for found in itertools.islice(loop.cancelling(estimate, link), 2):
        r, v = np.fft.ifft(y - s, norm="ortho"), 1 + u
        a, b = estimate(r, v)
        d, w = extrinsic(a + (r - a) / v, u / v + (u / v) ** 2 * b, r, u)
        z, sent = y - np.fft.fft(d, norm="ortho"), gains[..., None] * points
        np.testing.assert_allclose(found.z, z, atol=3e-3)
        np.testing.assert_allclose(found.variance, w, rtol=1e-3)
        chances = np.exp(-(abs(z[..., None] - sent) ** 2) / w[..., None])
        mean = np.average(sent, -1, chances)
        s, u = extrinsic(mean, np.average(abs(sent - mean[..., None]) ** 2, -1, chances), z, w)


@given(st.integers(0, 2**32), st.integers(2, 70), st.floats(-10, 30))
def test_the_symbols_kernel_is_the_torch_code(seed, order, snr_db):
    rng = np.random.default_rng(seed)
    points, gains = noise(rng, order), 10 ** (snr_db / 20) * noise(rng, 2, 50, 3)
    z = gains * rng.choice(points, gains.shape) + noise(rng, *gains.shape)
    link = loop.Link(*map(torch.from_numpy, (z, gains, points)), 0)
    variance = torch.from_numpy(1 + rng.exponential(3, (2, 50, 1)))
    compiled = loop.soft_symbols(loop.Cleaned(link.y, variance), link)
    plain = loop.soft_symbols(loop.Cleaned(link.y.clone().requires_grad_(), variance), link)
    for mine, its in zip(compiled, plain, strict=True):
        torch.testing.assert_close(mine, its.detach(), atol=2e-2, rtol=1e-3)


@given(st.lists(st.floats(-500, 500), min_size=3, max_size=3))
def test_llrs_blend_as_probabilities(llrs):
    blend = Blend([Part(3, 1, 0.849), Part(2, 1, 0.15), Part(1, 1, 0.001)])
    each = torch.tensor(llrs, dtype=torch.float64)[:, None]
    zero, one = blend.logits([torch.cat([0 * x, x]) for x in each])
    assert blend.llr(list(each.float())).item() == pytest.approx(float(one - zero), abs=1e-3)


@pytest.mark.slow
def test_the_chain_against_every_path():
    rng, powers = np.random.default_rng(1), np.array([0, 3, 40, 900.0])
    levels = Levels.of(powers, rng.random(4), rng.random((4, 4)))
    r, variance = 6 * noise(rng, 5), np.array([1, 5, 1e12, 30, 2])
    paths = np.array(list(itertools.product(range(4), repeat=5)))
    total = powers[paths] + variance
    odds = levels.weights[paths[:, 0]] * levels.moves[paths[:, :-1], paths[:, 1:]].prod(1)
    odds = odds * (np.exp(-(abs(r) ** 2) / total) / total).prod(1)
    shares = powers[paths] / total
    share = np.average(shares, 0, odds)
    spread = np.average(shares * variance + abs((shares - share) * r) ** 2, 0, odds)
    found = levels.shares(torch.from_numpy(r)[None], torch.from_numpy(variance)[None])
    np.testing.assert_allclose(found[0][0], share, rtol=1e-3)
    np.testing.assert_allclose(found[1][0], spread, rtol=1e-3)


@pytest.mark.parametrize(("length", "ends"), [(None, 0.9), (20, 0.05)])
def test_the_fitted_chain_has_the_pulses_length(length, ends):
    levels = fitted_levels(gaussian(0, 20).pulsed(0.1, length).draw_disturbance(2**17, 3))
    loud = np.array(levels.powers) > 30
    leaving = np.average(levels.moves[loud][:, ~loud].sum(1), weights=levels.weights[loud])
    assert leaving == pytest.approx(ends, rel=0.15)


@pytest.mark.slow
@given(st.integers(0, 2**32), st.integers(30, 600), st.floats(-0.9, 0.9), st.floats(-0.5, 0.5))
def test_a_chirp_is_found_in_noise_10_db_down(seed, width, sweep, offset):
    rng, t = np.random.default_rng(seed), np.arange(1000) - 500
    pulse = 10 * np.exp(2j * np.pi * (offset * t + sweep * t**2 / (2 * width)))
    pulse *= abs(t) < width / 2
    r = torch.from_numpy(pulse + 10**0.5 * noise(rng, 1, 1000))
    mean, _ = chirp.pulses(r, torch.full(r.shape, 10.0))
    # Erasing the pulse would leave 100 a sample. An edge that is off by one costs that once.
    assert (abs(mean.numpy() - pulse) ** 2).sum() < 500


def test_the_spectrum_foretells_a_tone_and_says_how_well():
    rng = np.random.default_rng(0)
    tone = 10 * np.exp(0.7j * np.arange(4001))
    r = torch.from_numpy(tone + 10**0.5 * noise(rng, 1, 4001))
    mean, spread = wiener.predicted_from_spectrum(r, torch.full(r.shape, 10.0).double(), 128)
    error = np.mean(abs(mean.numpy() - tone) ** 2)
    assert error < spread.mean() < 2  # the tone's leakage counts as a floor


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "row"),
    [("message_passing", 1), ("message_passing", 5), ("wiener", 9), ("chirp", 10), ("chirp", 12)],
)
def test_they_reach_the_prototypes(reference, name, row):
    """At a scale of 1, so their LLRs are calibrated too."""
    own = reference("receivers")[row]
    if own["interference"] == "radar":
        keys = ("inr_db", "width_us", "period_us", "sweep_mhz")
        link = mlg.RadarChannel(20, *(own[key] for key in keys))
    else:
        link = gaussian(20, own["inr_db"]).pulsed(own["duty"], own["length"])
    if frame := int(own["subcarriers"] or 0):
        link = link.ofdm(frame, frame // 4)
    assert rate(KINDS[name](QAM, link), link, trials=2**16) > own[name] - 0.05


@pytest.mark.parametrize("frame", [1, 12])
@pytest.mark.parametrize("fading", [False, True])
def test_on_a_steady_gaussian_the_loop_is_the_euclidean_detector(frame, fading):
    link = gaussian(20, 8).ofdm(frame, 5) if frame > 1 else gaussian(20, 8)
    link = link.faded() if fading else link
    x = QAM(torch.arange(2 * 3 * 48).reshape(2, 3, 48) % 16).to(torch.complex128)
    y, h = link(x, torch.Generator().manual_seed(0), return_h=True)
    mine, plain = Steady(QAM, link), mlg.EuclideanDetector(QAM, gaussian(20, 8))
    with torch.no_grad():
        torch.testing.assert_close(mine.llr(y, h), plain.llr(y, h), atol=1e-6, rtol=1e-6)
    assert torch.equal(mine(y, h), plain(y, h))


def test_an_estimator_sees_the_prefix():
    class Spy(mlg.CancellingDetector):
        def estimate(self, r, variance):
            seen.append((r, variance))
            return np.zeros(r.shape), 0.0

    seen, y = [], torch.randn(3, 16, dtype=torch.complex128)
    Spy(QAM, mlg.AWGNChannel(20).ofdm(8, 2), rounds=1)(y)
    r, variance = (x.reshape(3, 2, 10) for x in seen[-1])
    assert (r[..., :2] == 0).all()
    assert (variance[..., :2] == 1e12).all()
    np.testing.assert_allclose(r[..., 2:], np.fft.ifft(y.reshape(3, 2, 8), norm="ortho"), atol=1e-6)
    np.testing.assert_allclose(variance[..., 2:], 101, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("frame", [1, 64])
@pytest.mark.parametrize("kind", KINDS.values())
@torch.no_grad()
def test_built_for_a_radar_they_do_no_harm_on_weak_bursts(kind, frame):
    def framed(source):
        return source.ofdm(frame, frame // 4) if frame > 1 else source

    def gmi(detector, y):
        against = (detector.llr(y) * (1 - 2 * QAM.bits[sent])).flatten().double()
        return 4 - 4 * softplus(best_scale(against.numpy()) * against).mean() / math.log(2)

    canceller = kind(QAM, framed(mlg.RadarChannel(20, 18, 20, 333.3, 5)))
    sent = torch.randint(16, (32, 1024), generator=(generator := torch.Generator().manual_seed(0)))
    for inr_db, duty, length in [(0, 0.1, 20), (5, 0.3, 20), (8, 0.5, 100), (10, 0.2, None)]:
        link = framed(gaussian(20, inr_db).pulsed(duty, length))
        y = link(QAM(sent), generator)
        assert gmi(canceller, y) > gmi(mlg.EuclideanDetector(QAM, link), y) - 0.02


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS.values())
@torch.no_grad()
def test_the_signals_band_is_not_taken_for_interference(kind):
    link = mlg.RadarChannel.preset("cbrs_q3n2", 20, 15, bandwidth_mhz=15.36).ofdm(512, 36)
    detector, generator = kind(QAM, link), torch.Generator().manual_seed(0)
    sent = torch.randint(16, (12, 14, 512), generator=generator)
    for used in (288, 72):
        h = (torch.fft.fftfreq(512).abs() < used / 1024).float().expand(sent.shape)
        y = link((h * QAM(sent)).flatten(1), generator).view(sent.shape)
        missed = (y - 10 * h * QAM(sent)).abs().square().mean(-1, keepdim=True) < 1.3
        wrong = detector(y.flatten(1), h.flatten(1)).view(sent.shape) != sent
        # Wiener's window reaches into the next OFDM symbol, as it does with all subcarriers used.
        assert wrong[missed & (h > 0)].float().mean() < (
            2e-3 if kind is mlg.WienerDetector else 1e-4
        )


@pytest.mark.slow
@pytest.mark.parametrize("source", [mlg.AWGNChannel(20), gaussian(20, 12), gaussian(20, 25)])
def test_no_harm_where_the_belief_is_wrong(on_radar, source):
    link = source.ofdm(64, 16)
    plain = mlg.EuclideanDetector(QAM, source)
    x = QAM(
        torch.randint(16, (16, 1024), generator=(generator := torch.Generator().manual_seed(0)))
    )
    y, signs = link(x, generator), 1 - 2 * QAM.bits[plain(10 * x)]
    mine, its = (torch.nn.functional.softplus(signs * d.llr(y)).mean() for d in (on_radar, plain))
    assert 4 * (mine - its) / math.log(2) < 0.02


def test_no_harm_from_the_wrong_kind():
    link = mlg.NakagamiChannel(20, 15, 5)
    plain = mlg.gmi(mlg.EuclideanDetector(QAM, link), link)
    found = mlg.simulate_gmi(mlg.ChirpDetector(QAM, link), link, trials=2**17)
    assert found.gmi > plain - 0.02


def test_a_harmful_estimator_is_named_and_left_out():
    class Greedy(mlg.CancellingDetector):
        def estimate(self, r, variance):
            return r, 0 * variance

    link, y = gaussian(20, 5), 8 * torch.randn(50, dtype=torch.complex128)
    with pytest.warns(UserWarning, match="Greedy loses to the Euclidean"):
        decided = Greedy(QAM, link, rounds=2)(y)
    assert torch.equal(decided, mlg.EuclideanDetector(QAM, link)(y))


@pytest.mark.slow
def test_fading_and_a_code():
    link = RADAR.ofdm(64, 16).faded(coherence=8)
    detector = mlg.ChirpDetector(QAM, link)
    assert rate(detector, link) > rate(mlg.BlankingDetector(QAM, link), link) + 1
    assert mlg.simulate_coded(detector, link, max_blocks=64).bler < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 1e-30, 1e30])
def test_any_finite_input_gives_finite_llrs(on_radar, size):
    y = size * torch.randn(2, 128, dtype=torch.complex64)
    y[1, :100] = 3
    assert on_radar.llr(y).isfinite().all()
    assert on_radar.llr(y, torch.zeros(())).isfinite().all()
    assert on_radar.llr(y[:0]).shape == (0, 128, 4)


def test_llrs_are_those_of_the_logits_and_a_long_row_has_no_seams(on_radar):
    sent = torch.randint(16, (64 * 200,), generator=(generator := torch.Generator().manual_seed(0)))
    y = on_radar.channel(QAM(sent), generator).to(torch.complex64).detach()
    whole = on_radar.llr(y)
    torch.testing.assert_close(whole, mlg.Detector.llr(on_radar, y).detach(), atol=2e-2, rtol=1e-3)
    short = copy.copy(on_radar)
    short._chunk_samples, short.memory_span = 3000, 300
    assert ((short.llr(y) > 0) != (whole > 0)).float().mean() < 0.01


def test_it_pickles_without_its_caches(on_radar):
    on_radar(torch.zeros(64))
    assert len(pickle.dumps(on_radar)) < 20_000


@pytest.mark.slow
def test_on_a_capture_wiener_tunes_on_the_training_stretch(tmp_path):
    phase = np.cumsum(np.random.default_rng(0).normal(0.5, 0.02, 60_000))
    np.save(tmp_path / "tone.npy", np.exp(1j * phase))
    link = mlg.RecordedChannel.load(tmp_path / "tone.npy", 20, 20)
    entrants = {"wiener": lambda *given: mlg.WienerDetector(*given, rounds=3)}
    (row,) = mlg.compare(QAM, link, entrants, values=0, metrics=["gmi"], max_trials=2**15)
    assert row["gmi"] > 3.8


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (lambda r, v: r, "a mean and a variance"),
        (lambda r, v: (r[:, 1:], v), "a mean and a variance"),
        (lambda r, v: (r * math.nan, v), "finite"),
        (lambda r, v: (r, -v), "negative"),
    ],
)
def test_a_faulty_estimate_is_named(returned, cause):
    class Faulty(mlg.CancellingDetector):
        def estimate(self, r, variance):
            return returned(r, variance)

    with pytest.raises(InputError, match=f"Faulty.estimate must .*{cause}"):
        Faulty(QAM, gaussian(20, 5))(torch.zeros(2, 4))


def test_refusals():
    detector = Steady(QAM, gaussian(20, 5).ofdm(64, 16))
    for other in (gaussian(20, 5), gaussian(20, 5).ofdm(64, 8)):
        with pytest.raises(InputError, match="link's own subcarriers"):
            mlg.simulate(detector, other)
    with pytest.raises(InputError, match="whole OFDM symbols"):
        detector(torch.zeros(65))
    with pytest.raises(InputError, match="multiple of 2"):
        mlg.WienerDetector(QAM, RADAR, window=33)
    with pytest.raises(InputError, match="rounds"):
        mlg.ChirpDetector(QAM, RADAR, rounds=0)


def test_detect_streams_frames_through_a_canceller(command):
    link = RADAR.ofdm(48, 12)
    sent = torch.randint(16, (48 * 100,), generator=(generator := torch.Generator().manual_seed(0)))
    np.save("rx.npy", link(QAM(sent), generator).detach().numpy())
    words = [
        "channel=radar",
        "channel.subcarriers=48",
        "channel.prefix=12",
        "channel.snr_db=20",
        "channel.inr_db=24",
    ]
    command("experiment=detect", "recording=rx.npy", "detector=chirp", "noise_power=1", *words)
    assert np.mean(np.load("out/symbols.npy") != sent.numpy()) < 0.03
    assert np.mean((np.load("out/llr.npy") > 0) != QAM.bits[sent].numpy()) < 0.01


def test_a_users_single_precision_layers_serve_in_double():
    class Layered(Steady):
        def __init__(self, constellation, channel):
            super().__init__(constellation, channel)
            self.layer = torch.nn.Linear(2, 2, bias=False)
            self.layer.weight.data = torch.eye(2)

        def estimate(self, r, variance):
            passed = torch.view_as_complex(self.layer(torch.view_as_real(r)))
            return super().estimate(passed, variance)

    link = gaussian(20, 5)
    y = link(QAM(torch.arange(16)), torch.Generator().manual_seed(0))
    with torch.no_grad():
        found = Layered(QAM, link).eval().llr(y)
    torch.testing.assert_close(found, Steady(QAM, link).llr(y), atol=1e-3, rtol=1e-3)
