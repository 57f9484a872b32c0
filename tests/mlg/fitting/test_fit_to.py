"""How detectors are fitted: on which samples, to which family, and by whose rule."""

import math
from functools import partial

import numpy as np
import pytest
import torch
from scipy import integrate, special, stats

import mlg
from mlg.channels import sampling
from mlg.channels.sampling import training_samples
from mlg.fitting.circular import fit_circular
from mlg.fitting.data import TrainingData
from mlg.validation import InputError

QAM, NAKAGAMI = mlg.Constellation.qam(16), mlg.NakagamiChannel(20, 15, 2)
RARE = NAKAGAMI.pulsed(0.01, 5000)
RADAR = mlg.RadarChannel(20, 24, (10, 30), (60, 100), (1, 10))


class Tone(mlg.Channel):
    memory_length = 64

    def __init__(self, snr_db, inr_db, frequency=0.1234):
        super().__init__(snr_db)
        self.inr_db, self.frequency = inr_db, frequency

    def interference(self, rng, count):
        phase = self.frequency * np.arange(count) + rng.random()
        return self.interference_power**0.5 * np.exp(2j * np.pi * phase)


class RareBursts(Tone):
    """A user's channel, whose distribution of one sample mlg cannot know."""

    memory_length = 5000

    def interference(self, rng, count):
        return RARE.interference(rng, count)


def rates(link, detectors, trials=2**16, **options):
    options |= {"axis": "snr_db", "values": link.snr_db, "metrics": ["gmi"], "max_trials": trials}
    return {row["detector"]: row for row in mlg.compare(QAM, link, detectors, **options)}


@pytest.fixture(scope="module")
def chirps(tmp_path_factory):
    path = tmp_path_factory.mktemp("capture") / "chirps.npy"
    np.save(path, mlg.RadarChannel(0, 24, 20, 80, 5).interference(np.random.default_rng(0), 10**5))
    return mlg.RecordedChannel.load(path, 20, 24)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "duty"),
    [
        (RARE, 0.01),
        (NAKAGAMI.pulsed(3e-3, 1e5), 3e-3),
        (NAKAGAMI.pulsed(1e-4), 1e-4),
        (RareBursts(20, 15), 0.01),
        (mlg.RadarChannel(20, 15, 2, 20_000, 0), 1e-4),
    ],
)
@pytest.mark.parametrize("ordered", [False, True])
def test_rare_pulses_are_in_the_training_samples_at_their_true_share(link, duty, ordered):
    samples = training_samples(link, QAM.points, ordered=ordered, count=2**16)
    hit = abs(samples.residuals) ** 2 > 0.1 * link.interference_power / duty
    assert hit.sum() >= 25
    assert samples.weights.sum() == pytest.approx(1)
    assert samples.weights[hit].sum() == pytest.approx(duty, rel=0.5)  # 32 rows give it to ±35 %
    sent = 10 * QAM.points.detach().numpy()[samples.symbols]
    np.testing.assert_allclose(samples.y - sent, samples.residuals, atol=1e-4)


def test_a_search_that_finds_no_pulse_says_so(monkeypatch):
    monkeypatch.setattr(sampling, "_LONGEST_SEARCH", 2**19)
    with pytest.warns(UserWarning, match="no pulse came"):
        training_samples(NAKAGAMI.pulsed(1e-4, 1e6), ordered=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [mlg.MixtureDetector, mlg.ClippedDetector, mlg.BlankingDetector])
@pytest.mark.parametrize("link", [RARE, RareBursts(20, 15)])
def test_the_length_of_pulses_does_not_change_a_memoryless_fit(kind, link):
    independent = NAKAGAMI.pulsed(0.01)
    found, right = (mlg.gmi(kind(QAM, x), independent, tol=5e-3) for x in (link, independent))
    assert found == pytest.approx(right, abs=0.01)
    assert kind is not mlg.MixtureDetector or found > 3.95


def test_training_starts_from_a_batch_with_pulses():
    for seed in range(4):
        model = mlg.models.SequenceDetector(QAM, RARE, width=2, depth=1, components=1)
        assert mlg.models.train(model, steps=1, seed=seed).scale > 2.8  # 1 in noise alone


@pytest.mark.slow
def test_ml_takes_a_circular_model_of_a_radar():
    (row,) = rates(RADAR, mlg.MLDetector, 2**18).values()
    assert row["fitted_family"] == "circular"
    assert row["gmi"] > 3.43
    assert mlg.simulate_gmi(mlg.MLDetector(QAM, RADAR), RADAR, trials=2**17).gmi > 3.43
    with pytest.raises(InputError, match="no known density"):
        mlg.mutual_information(QAM, RADAR.faded())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "family"),
    [
        (NAKAGAMI.replace(m=5).rotated(20), "nakagami"),
        (NAKAGAMI.replace(m=5).pulsed(0.3), "pulsed"),
        (mlg.GaussianMixtureChannel(20, 15, [0.8, 0.15, 0.05], [0, 1, 30]), "mixture"),
        (mlg.ConstantAmplitudeChannel(20, 15), "circular"),
    ],
)
def test_ml_finds_the_family_of_a_channel_that_hides_its_density(model, family):
    class Hidden(mlg.Channel):
        def interference(self, rng, count):
            return model.interference(rng, count)

    data = TrainingData(Hidden(20))
    fitted = mlg.MLDetector(QAM, data.model("best"))
    assert data.columns["fitted_family"] == family
    exact = mlg.gmi(mlg.MLDetector(QAM, model), model, tol=3e-3)
    assert mlg.gmi(fitted, model, tol=3e-3) > exact - 0.015


@pytest.mark.slow
@pytest.mark.parametrize("level_db", [10, 30, 55])
def test_the_circular_density_is_normalised_and_its_kernels_agree_with_torch(level_db):
    truth = mlg.ConstantAmplitudeChannel(25, level_db - 6).pulsed(0.25)
    channel = fit_circular(truth.draw_disturbance(2**15, 1)).channel.replace(snr_db=25)
    r = np.linspace(0, 4 * 10 ** (level_db / 20) + 10, 200_001)
    density = channel.log_prob(r.astype(complex)).exp().numpy()
    assert integrate.simpson(2 * np.pi * r * density, x=r) == pytest.approx(1, abs=2e-3)
    drawn = abs(channel.draw_disturbance(20_000, 2))
    cumulative = integrate.cumulative_trapezoid(2 * np.pi * r * density, r, initial=0)
    assert stats.kstest(drawn, lambda x: np.interp(x, r, cumulative)).pvalue > 1e-3

    detector = mlg.MLDetector(QAM, channel)
    y = channel(QAM(torch.arange(2**17) % 16), torch.Generator().manual_seed(0)).detach()
    y = y.to(torch.complex128)
    with torch.no_grad():
        logits = detector.logits(y)
        assert (logits.amax(-1) - logits.gather(1, detector(y)[:, None])[:, 0]).max() < 1e-9
        torch.testing.assert_close(
            detector.llr(y), mlg.Detector.llr(detector, y), atol=1e-5, rtol=1e-5
        )


def test_a_capture_is_in_order_wherever_order_matters(chirps):
    detector, ordered = mlg.ChirpDetector(QAM, chirps), chirps.replace(ordered=True)
    assert mlg.simulate_gmi(detector, chirps, trials=2**15, scale=1).gmi > 3.9
    assert mlg.simulate(detector, chirps, max_trials=2**15).sep < 0.01
    assert mlg.simulate_coded(detector, chirps, max_blocks=32, scale=1).errors == 0
    plain = mlg.BlankingDetector(QAM, chirps)
    runs = [mlg.simulate_coded(plain, x, max_blocks=64, scale=1) for x in (chirps, ordered)]
    assert runs[0] == runs[1]
    shuffled = chirps.replace(ordered=False)
    assert mlg.simulate_gmi(detector, shuffled, trials=2**14, scale=1).gmi < 3.2


@pytest.mark.filterwarnings("error")
def test_on_a_capture_the_llr_scale_is_tuned_on_the_training_segment_without_a_warning(tmp_path):
    z = mlg.NakagamiChannel(0, 40, 1).interference(np.random.default_rng(0), 40_000)
    np.save(tmp_path / "rising.npy", z * np.repeat([0.1, 1], 20_000))
    link = mlg.RecordedChannel.load(tmp_path / "rising.npy", 8, 6)
    detector = mlg.ClippedDetector(QAM, link)
    runs = [
        mlg.simulate_coded(detector, link, max_blocks=1, scale=x) for x in (None, "true_channel")
    ]
    assert runs[0].scale == pytest.approx(1, abs=0.15)
    assert runs[1].scale < 0.4


def test_a_capture_too_long_to_load_whole_still_trains_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr("mlg.channels.recorded._MOST_LOADED", 2**18)
    np.save(tmp_path / "tone.npy", np.exp(0.1j * np.arange(2**20)))
    link = mlg.RecordedChannel.load(tmp_path / "tone.npy", 20, 60)
    z = training_samples(link, ordered=True, count=2**14).residuals
    assert np.median(np.angle(z[:, 1:] * z[:, :-1].conj())) == pytest.approx(0.1, abs=1e-3)


def test_the_llr_scale_comes_from_the_assumed_channel():
    truth = mlg.NakagamiChannel(20, 12, 2)

    def row(**code):
        options = {"values": 8, "metrics": ["bler"], "belief": {"inr_db": -10}}
        return mlg.compare(QAM, truth, mlg.EuclideanDetector, code=code, **options)[0]

    honest, oracle = row(max_blocks=200), row(max_blocks=200, scale="true_channel")
    assert honest["bler"] > 0.9
    assert honest["llr_scale"] == pytest.approx(1, abs=0.25)
    assert oracle["bler"] < 0.05
    assert oracle["llr_scale"] == pytest.approx(1.1 / (1 + 10**1.2), rel=0.2)
    with pytest.raises(InputError, match="true_channel"):
        row(scale="best")


def test_an_assumed_channel_that_cannot_be_sampled_leaves_the_llrs_unscaled():
    class DensityAlone(mlg.Channel):
        interference_power = 0.0

    detector = mlg.EuclideanDetector(QAM, DensityAlone(20))
    assert mlg.simulate_coded(detector, NAKAGAMI, max_blocks=5).scale == 1


@pytest.mark.slow
def test_a_model_trained_on_another_channel_is_not_rescaled_for_its_own(tmp_path):
    model = mlg.models.GMMDetector(QAM, mlg.AWGNChannel(10), components=2)
    link = mlg.NakagamiChannel(10, 5, 2)
    mlg.models.save(mlg.models.train(model, link, steps=30), tmp_path / "model.pt")
    for each in (model, mlg.models.load(tmp_path / "model.pt")):
        assert mlg.simulate_coded(each, link, max_blocks=1).scale == 1
    assert mlg.simulate_coded(mlg.models.train(model, steps=30), link, max_blocks=1).scale != 1


@pytest.mark.slow
def test_gmi_intervals_hold_where_single_impulses_are_rare():
    link = NAKAGAMI.pulsed(1e-4)
    detector = mlg.EuclideanDetector(QAM, link)
    truth = mlg.gmi(detector, link)
    runs = [mlg.simulate_gmi(detector, link, trials=2**14, seed=seed) for seed in range(20)]
    assert sum(run.low < truth < run.high for run in runs) >= 19


@pytest.mark.slow
@pytest.mark.parametrize("subcarriers", [None, 64])
def test_blanking_follows_the_fade_and_so_beats_every_fixed_threshold(subcarriers):
    link = mlg.MiddletonChannel(20, 20, 0.02)
    link = link.ofdm(subcarriers, 16).faded(0, subcarriers) if subcarriers else link.faded(0)
    makers = {x: partial(mlg.BlankingDetector, threshold=x) for x in (None, 16, 22, 28, 36)}
    tuned, *fixed = (row["gmi"] for row in rates(link, makers, 2**17).values())
    assert tuned > max(fixed) + 0.1
    assert tuned > 3.2


def test_a_threshold_that_is_given_stays_absolute():
    detector = mlg.BlankingDetector(QAM, NAKAGAMI.faded(), threshold=10)
    erased = detector.llr([9 + 1j, 11 + 1j, 9 + 1j], [0.1, 3, 3]).eq(0).all(-1)
    assert erased.tolist() == [False, True, False]


@pytest.mark.slow
def test_each_subcarrier_gets_the_variance_of_a_tones_leakage():
    link = Tone(20, 20).ofdm(64, 16)
    detector = mlg.SubcarrierVarianceDetector(QAM, link)
    leakage = special.diric(2 * np.pi * (0.1234 - np.arange(64) / 64), 64) ** 2
    np.testing.assert_allclose(detector.variances, 1 + 100 * 64 * leakage, rtol=0.07)

    y, h = link.faded()(QAM(torch.arange(128) % 16), return_h=True)
    distances = (y[:, None] - 10 * h[:, None] * QAM.points).abs().square()
    expected = (-distances / detector.variances.repeat(2)[:, None]).log_softmax(-1).float()
    torch.testing.assert_close(
        detector.logits(y, h).log_softmax(-1).float(), expected, atol=1e-3, rtol=1e-4
    )
    found = {name: row["gmi"] for name, row in rates(link, None).items()}
    assert found.pop("subcarrier_variance") > max(found.values()) + 0.1


class Laplace(mlg.Detector):
    width = 1.0

    @classmethod
    def fit_to(cls, data, build):
        detector = build(data.source())
        samples = data.samples(detector.constellation)
        detector.width = (samples.weights * abs(samples.residuals.real)).sum()
        cls.widths.append(detector.width)
        return detector

    def logits(self, y, h=None):
        residuals = self.residuals(y, h)
        return -(residuals.real.abs() + residuals.imag.abs()) / self.width


@pytest.mark.parametrize("maker", [Laplace, lambda points, channel: Laplace(points, channel)])
def test_a_users_detector_fits_itself_to_the_assumed_channel(maker):
    Laplace.widths = []
    rates(NAKAGAMI.replace(m=1), {"own": maker}, belief={"inr_db": 10})
    assert Laplace.widths
    assert Laplace.widths == pytest.approx(
        [math.sqrt(11 / math.pi)] * len(Laplace.widths), rel=0.01
    )


def test_fit_to_never_sees_the_evaluated_part_of_a_capture(tmp_path):
    np.save(tmp_path / "halves.npy", np.repeat([1 + 1j, 0.01 + 2j], 5000))
    Laplace.widths = []
    rates(mlg.RecordedChannel.load(tmp_path / "halves.npy", 20, 40), Laplace, 2**12)
    assert Laplace.widths[-1] == pytest.approx(50, rel=0.01)


def test_a_fit_to_that_returns_nothing_is_named():
    class Forgetful(Laplace):
        @classmethod
        def fit_to(cls, data, build):
            build(data.source())

    with pytest.raises(InputError, match=r"Forgetful\.fit_to must return"):
        rates(NAKAGAMI, Forgetful)


@pytest.mark.parametrize(
    ("flags", "ofdm", "source", "subcarriers"),
    [
        ({}, False, mlg.NakagamiChannel, None),
        ({"assumed_model": "mixture"}, False, mlg.GaussianMixtureChannel, None),
        ({"ofdm_model": "mixture"}, False, mlg.NakagamiChannel, None),
        ({"ofdm_model": "mixture"}, True, mlg.GaussianMixtureChannel, None),
        ({"assumed_model": "mixture", "sees_frames": True}, True, mlg.GaussianMixtureChannel, 16),
        ({"tunes_on_draws": True}, False, mlg.RecordedChannel, None),
    ],
)
@pytest.mark.parametrize("on_instance", [False, True])
@pytest.mark.filterwarnings("ignore:the Nakagami model failed")
def test_the_attributes_of_0_3_still_decide_a_users_fit(
    chirps, flags, ofdm, source, subcarriers, on_instance
):
    from mlg.channels.stages import source_of
    from mlg.studies.beliefs import build

    class Old(mlg.Detector):
        def __init__(self, constellation, channel):
            super().__init__(constellation, channel)
            vars(self).update(flags if on_instance else {})

        def fit(self, x, y):
            raise AssertionError("a method of the user's own, which mlg must not call")

    kind = Old if on_instance else type("Old", (Old,), flags)
    channel = build({"": kind}, QAM, chirps.ofdm(16) if ofdm else chirps).detectors[""].channel
    assert type(source_of(channel)) is source
    assert channel.settings.get("subcarriers") == subcarriers
