import cmath
import copy
import itertools
import math
import pickle

import numpy as np
import pytest
import torch

import mlg
from mlg.search.posing import posed
from mlg.search.surrogate import Surrogate

QAM, STEADY = mlg.Constellation.qam(16), mlg.NakagamiChannel(20, 15, 5)
TURN = cmath.exp(1j * math.radians(30))
TURNED_BACK = mlg.Constellation(QAM.points / TURN, QAM.labels)
STAGES = [
    lambda x: x.pulsed(0.3, 4),
    lambda x: x.rotated(30),
    lambda x: x.faded(2, 4),
    lambda x: x.ofdm(8, 2),
]


class Gaussian(mlg.Channel):
    def __init__(self, snr_db, level=1.0):
        super().__init__(snr_db)
        self.level = torch.nn.Parameter(torch.tensor(float(level)))

    def interference(self, rng, count):
        return rng.normal(0, (self.level.item() / 2) ** 0.5, 2 * count).view(complex)

    def log_prob(self, residual):
        return -residual.abs().square() / (1 + self.level) - (math.pi * (1 + self.level)).log()


def draws(channel):
    return channel(torch.zeros(2, 64), torch.Generator().manual_seed(0))


def test_the_order_of_the_calls_does_not_matter():
    found = []
    for calls in itertools.permutations(STAGES):
        channel = STEADY
        for call in calls:
            channel = call(channel)
        found.append(channel)
    assert len({repr(each) for each in found}) == 1
    assert all(torch.equal(draws(each), draws(found[0])) for each in found)
    moved = found[0].replace(m=2, duty=0.5, rotation_deg=5)
    assert (moved.m, moved.duty, moved.length, moved.settings["rotation_deg"]) == (2, 0.5, 4, 5)
    with pytest.raises(ValueError, match="already"):
        moved.rotated(1)


def test_rotation_is_counter_clockwise():
    turned, rng = STEADY.rotated(30), np.random.default_rng
    assert np.allclose(turned.interference(rng(0), 9), TURN * STEADY.interference(rng(0), 9))
    assert torch.allclose(turned.log_prob(TURN * draws(STEADY)), STEADY.log_prob(draws(STEADY)))


@pytest.mark.parametrize("channel", [STEADY, STEADY.pulsed(0.3)], ids=["steady", "pulsed"])
def test_turning_the_channel_is_turning_the_points_back(kind, channel):
    turned = channel.rotated(30)
    one, other = kind(QAM, turned), kind(TURNED_BACK, channel)
    found = mlg.sep(one, turned, tol=3e-3)
    assert found == pytest.approx(mlg.sep(other, channel, tol=3e-3), rel=1e-3)
    counted = mlg.simulate(one, turned, confidence=0.9999)
    assert counted.low < found < counted.high
    y = 5 * draws(turned).to(torch.complex128)
    assert torch.allclose(one.llr(y), mlg.Detector.llr(other, y / TURN), 1e-5, 1e-5)
    assert torch.allclose(one.logits(y), other.logits(y / TURN), 1e-5, 1e-5)


def test_rates_gradients_and_memory_follow_a_rotation():
    turned, unaware = STEADY.rotated(30), mlg.MLDetector(QAM, STEADY)
    counted = mlg.simulate(unaware, turned, confidence=0.9999)
    assert counted.low < mlg.sep(unaware, turned, tol=1e-2) < counted.high
    expected = mlg.gmi(mlg.MLGDetector(TURNED_BACK, STEADY), STEADY, tol=1e-2)
    assert mlg.gmi(mlg.MLGDetector(QAM, turned), turned, tol=1e-2) == pytest.approx(expected, 1e-3)

    leaf, slopes = torch.tensor([1, 1j, -1 - 0.5j], dtype=torch.complex128, requires_grad=True), []
    for points, channel in ((leaf, turned), (leaf / TURN, STEADY)):
        rate = mlg.differentiable_sep(mlg.MLGDetector(mlg.Constellation(points), channel), channel)
        slopes += torch.autograd.grad(rate, leaf)
    assert torch.allclose(*slopes, atol=1e-3)

    bursts, y = STEADY.pulsed(0.3, 9), draws(turned).to(torch.complex128)
    one = mlg.ForwardBackwardDetector(QAM, bursts.rotated(30))
    expected = mlg.ForwardBackwardDetector(TURNED_BACK, bursts).llr(y / TURN)
    assert torch.allclose(one.llr(y), expected, atol=1e-6)
    assert torch.allclose(mlg.Detector.llr(one, y), expected, atol=1e-6)


@pytest.mark.parametrize("detector", [mlg.MLDetector, mlg.MLDetector(QAM, STEADY)])
def test_the_design_loss_follows_a_rotation(detector):
    surrogate = Surrogate(posed(16, STEADY.rotated(30), detector), fineness=2)
    leaf = torch.view_as_real(QAM.points).clone().requires_grad_()
    loss, slope = surrogate(leaf.detach().numpy())
    believed = STEADY.rotated(30) if detector is mlg.MLDetector else STEADY
    assert loss == pytest.approx(mlg.sep(mlg.MLDetector(QAM, believed), STEADY.rotated(30)), 0.05)
    surrogate.loss(leaf).backward()
    assert np.allclose(slope, leaf.grad, atol=1e-4)


def test_a_users_setting_keeps_its_meaning():
    class Own(mlg.Channel):
        def __init__(self, snr_db, rotation_deg=1.0):
            super().__init__(snr_db)
            self.rotation_deg = rotation_deg

        def interference(self, rng, count):
            return np.full(count, self.rotation_deg)

    options = {"axis": "rotation_deg", "values": [0, 50], "max_trials": 2000}
    euclidean = mlg.EuclideanDetector(QAM, mlg.AWGNChannel(30))
    rows = mlg.compare(QAM, Own(30).pulsed(1), euclidean, **options)
    assert rows[0]["sep"] == 0 < 0.5 < rows[1]["sep"]
    with pytest.raises(ValueError, match="Own has a rotation_deg already"):
        Own(0).rotated(5)


def test_a_parameter_is_kept_and_all_that_rests_on_it_follows():
    channel, other = Gaussian(20), Gaussian(20)
    detector = mlg.MLDetector(QAM, other)
    assert channel.interference_power == pytest.approx(1, rel=0.01)
    before = mlg.sep(detector, channel)
    channel.level.data.fill_(30)
    assert channel.interference_power == pytest.approx(30, rel=0.01)
    assert mlg.sep(detector, channel) > 10 * before
    assert channel.replace(snr_db=10).level == channel.rotated(5).replace(snr_db=3).level == 30
    assert channel.replace(level=5).level == 5
    matched = mlg.gmi(mlg.MLDetector(QAM, channel), channel)
    assert matched - 0.1 < mlg.gmi(detector, channel) < matched


def test_a_table_belongs_to_its_own_density():
    def with_peak_at(place):
        class Peaked(mlg.Channel):
            def interference(self, rng, count):
                return place * (rng.random(count) < 0.1)

            def log_prob(self, z):
                near, far = (-(z - x).abs().square() - math.log(math.pi) for x in (0, place))
                return (near + math.log(0.9)).logaddexp(far + math.log(0.1))

        return Peaked(10)

    for channel in map(with_peak_at, (40, -40)):
        assert mlg.sep(mlg.MLDetector(mlg.Constellation.pam(2), channel), channel) < 1e-5


def test_a_stage_is_out_of_reach_of_its_parts():
    steady = STEADY.replace(inr_db=10)
    pulses = steady.pulsed(0.5)
    before = draws(pulses)
    steady.inr_db = pulses.steady.inr_db = pulses.in_pulse.inr_db = 20
    assert (pulses.inr_db, pulses.interference_power) == (10, 10)
    assert torch.equal(draws(pulses), before)
    pulses.inr_db = 20
    assert torch.equal(draws(pulses), draws(steady.pulsed(0.5)))


@pytest.mark.filterwarnings("ignore:models are fitted")
def test_a_built_detector_is_judged_as_built():
    model = mlg.NakagamiChannel(20, 12, 50)
    capture = mlg.RecordedChannel(model.replace(inr_db=60).rotated(40)(torch.zeros(9000)), 20, 12)
    qpsk = mlg.Constellation.qam(4)
    built = mlg.MLDetector(qpsk, model.replace(inr_db=20))
    options = {"values": 0, "target_errors": 1000}
    own, fitted = mlg.compare(qpsk, capture, {"own": built, "ml": mlg.MLDetector}, **options)
    alone = mlg.simulate(built, capture.replace(inr_db=20))
    assert own["sep_low"] < alone.sep < own["sep_high"]
    assert fitted["sep"] < alone.sep / 2


@pytest.mark.parametrize("kind", [mlg.MLGDetector, mlg.ClippedDetector, mlg.MixtureDetector])
def test_a_copy_of_a_detector_holds_no_caches(kind):
    detector = kind(QAM, STEADY)
    size, y = len(pickle.dumps(detector)), STEADY(torch.zeros(2**18))
    detector(y), detector.llr(y)
    assert len(pickle.dumps(detector)) < size + 1000
    assert torch.equal(copy.deepcopy(detector)(y), detector(y))


def test_curves_do_not_rest_on_the_order_of_columns():
    options = {"detectors": mlg.MLDetector, "values": [0, 5], "tol": 0.1}
    rows = [row for x in (STEADY, STEADY.pulsed(0.3)) for row in mlg.compare(QAM, x, **options)]
    columns = sorted({key for row in rows for key in row})
    framed = [{key: row.get(key, math.nan) for key in columns} for row in rows]
    assert len(mlg.plots.curves(framed).axes[0].get_legend().get_texts()) == 2


def test_what_every_channel_had_in_0_2_is_still_there():
    assert STEADY.training_source() is STEADY.in_order() is STEADY
    pulsed = mlg.RecordedChannel(draws(STEADY).flatten(), 0, 0).pulsed(0.5)
    assert pulsed.in_order().ordered
    assert (pulsed.replays_capture, STEADY.replays_capture) == (True, False)
