import numpy as np
import pytest
import torch
from scipy import stats

import mlg
from mlg import nr
from mlg.evaluation.intervals import ClusteredRate
from mlg.nr import simulation
from mlg.studies.uplink.conformance import CASES, THROUGHPUT

SLOT = nr.Slot(prbs=4, mcs=10)
QUICK = {"target_errors": None, "max_frames": 6}


@pytest.fixture(scope="module")
def received():
    return nr.Uplink(SLOT, mlg.AWGNChannel(14)).sample(1)


@pytest.mark.parametrize("covariance", ["scalar", "pilots"])
@pytest.mark.parametrize("scale", [1e-25, 3e4, 1e25])
def test_the_scale_of_the_samples_does_not_matter(received, covariance, scale):
    receiver, (y, _) = nr.Receiver(SLOT, covariance), received
    assert (receiver.llr(y.numpy() * np.float32(scale)) - receiver.llr(y)).abs().max() < 0.01


@pytest.mark.parametrize("covariance", ["scalar", "pilots"])
def test_llrs_are_calibrated(covariance):
    """Of the bits whose LLR is L, the share 1/(1 + exp(−L)) are ones."""
    slot = nr.Slot(prbs=12)
    y, bits = nr.Uplink(slot, mlg.AWGNChannel(7)).sample(2)
    llr = nr.Receiver(slot, covariance).llr(y).flatten()
    sent = torch.from_numpy(slot.code.encode(bits.flatten(0, 1).numpy().view(np.uint8), 0))
    for level in (-3, -1, 1, 3):
        share = sent.flatten()[(llr - level).abs() < 0.2].double().mean()
        assert float(share.logit()) == pytest.approx(level, rel=0.12)


def test_a_silent_antenna_is_ignored_and_silence_fails_its_crc(received):
    y, bits = received
    decoded, ok = nr.Receiver(SLOT)(torch.cat([y, 0 * y], 1))
    assert ok.all()
    assert torch.equal(decoded, bits)
    assert not nr.Receiver(SLOT)(0 * y)[1].any()


def test_the_crc_tells_which_blocks_are_right():
    y, bits = nr.Uplink(SLOT, mlg.AWGNChannel(4), 1).sample(3)
    decoded, ok = nr.Receiver(SLOT)(y)
    assert 0 < ok.sum() < ok.numel()
    assert torch.equal(ok, (decoded == bits).all(-1))


def test_combining_gives_the_sinr_of_the_formula():
    generator, receiver = torch.Generator().manual_seed(0), nr.Receiver(SLOT)
    h, roots = (
        torch.randn(shape, dtype=torch.complex64, generator=generator)
        for shape in ((3, 2, 14, 48), (2, 14, 4, 3, 5))
    )
    symbols, sinr = receiver.combine(0.5j * h, h, covariance := roots @ roots.mH)
    own = h.permute(1, 2, 3, 0)[..., None]
    expected = own.mH @ torch.linalg.solve(covariance.repeat_interleave(12, 2), own)
    assert torch.allclose(sinr, expected[..., 0, 0].real, rtol=1e-3)
    assert (symbols - 0.5j).abs().max() < 1e-5


def test_irc_nulls_an_interferer_that_mrc_cannot():
    link = nr.Uplink(SLOT, mlg.NakagamiChannel(17, 20, 2), 4, echo_us=0)
    mrc, irc = nr.simulate([nr.Receiver(SLOT, x) for x in ("scalar", "pilots")], link, 1, **QUICK)
    assert irc.bler < 0.1 < 0.5 < mrc.bler


def test_unseen_pulses_do_not_poison_the_soft_buffer():
    """One OFDM symbol in twelve is wrong and is trusted. Min-sum recovers such blocks."""
    y, _ = nr.Uplink(SLOT, mlg.AWGNChannel(30), fading=None).sample(1)
    grid = SLOT.demodulate(y)
    grid[..., 5, :] = 10 * grid[..., 6, :]
    assert nr.Receiver(SLOT)(SLOT.modulate(grid).flatten(2))[1].all()


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES[::4], ids=lambda case: case.fading)
def test_pilots_reaches_the_standards_throughput(case):
    slot = nr.Slot(prbs=case.prbs, mcs=case.mcs)
    channel = mlg.AWGNChannel(case.standard_db)
    link = nr.Uplink(slot, channel, case.antennas, case.fading, case.doppler_hz)
    assert nr.simulate(nr.Receiver(slot), link, max_frames=20).throughput > THROUGHPUT


class Genie(nr.Receiver):
    """It knows the unfaded link, and writes only ``llr``."""

    def __init__(self, slot, channel):
        super().__init__(slot)
        self.detector = mlg.EuclideanDetector(slot.constellation, channel)

    def llr(self, y):
        symbols = self.slot.demodulate(y)[:, 0, :, self.slot.data_symbols]
        y.zero_()
        return self.detector.llr(symbols).flatten(2).numpy()


def test_a_users_receiver_competes_on_the_same_samples_and_a_genie_wins_by_little():
    slot = nr.Slot(prbs=12, mcs=10)
    results = {}
    for snr_db in (3.4, 3.9):
        link = nr.Uplink(slot, mlg.AWGNChannel(snr_db), 1, None)
        results[snr_db] = nr.simulate([Genie(slot, link.channel), nr.Receiver(slot)], link, **QUICK)
    assert results[3.9][1] == nr.simulate(nr.Receiver(slot), link, **QUICK)
    assert results[3.9][1].bler <= results[3.4][0].bler < results[3.4][1].bler


class Fixed(nr.Covariance):
    def __init__(self, make):
        self.make = make

    def estimate(self, slot, grid, channel):
        return self.make(self.on_pilots(slot, grid).mean(0)[..., None, None] * torch.eye(len(grid)))


def test_a_users_covariance_is_used_and_checked(received):
    y, bits = received
    assert torch.equal(nr.Receiver(SLOT, Fixed(lambda x: x))(y)[0], bits)
    for make, message in ((lambda x: x[:, 0], "must return"), (lambda x: -x, "positive definite")):
        with pytest.raises(ValueError, match=message):
            nr.Receiver(SLOT, Fixed(make))(y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y[..., :-1], "whole slots, such as 38400"),
        (lambda y: y[0], r"\[rows, antennas, time\]"),
        (lambda y: y.mT, "1 to 8 antennas"),
        (lambda y: y.real, "complex samples"),
        (lambda y: y.index_fill(2, torch.tensor(9), np.nan), "must be finite"),
    ],
)
def test_bad_samples_are_refused(received, change, message):
    with pytest.raises(ValueError, match=message):
        nr.Receiver(SLOT)(change(received[0]))


@pytest.mark.parametrize(
    ("change", "message"), [(lambda x: x[0], "of the shape"), (lambda x: x * np.nan, "NaN")]
)
def test_bad_llrs_are_refused(received, change, message):
    class Faulty(nr.Receiver):
        def llr(self, y):
            return change(super().llr(y))

    with pytest.raises(ValueError, match=f"Faulty.llr.*{message}"):
        Faulty(SLOT)(received[0])


@pytest.mark.parametrize(("snr_db", "throughput"), [(14, 1), (6, 1 / 2), (-20, 0)])
def test_harq_adds_up_its_transmissions(snr_db, throughput):
    slot = nr.Slot(prbs=4)
    link = nr.Uplink(slot, mlg.AWGNChannel(snr_db), 1, None)
    result = nr.simulate(nr.Receiver(slot), link, max_frames=2)
    assert (result.bler, result.throughput) == (throughput < 1, throughput)
    assert result.throughput_mbps == pytest.approx(throughput * slot.block_size / 500)


def test_the_bler_is_that_of_the_links_rows_with_or_without_harq_on_any_threads(monkeypatch):
    link, receiver = nr.Uplink(SLOT, mlg.AWGNChannel(3), 1), nr.Receiver(SLOT)
    once = nr.simulate(receiver, link, 1, seed=3, target_errors=5)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    monkeypatch.setattr(torch, "set_num_threads", lambda count: None)
    harq = nr.simulate(receiver, link, 4, seed=3, target_errors=5)
    failed = ~receiver(link.sample(once.frames, seed=3)[0])[1]
    assert (once.errors, harq.errors, int(failed.any(1).sum())) == (failed.sum(), failed.sum(), 5)
    assert once.throughput == pytest.approx(1 - once.bler)
    assert harq.throughput > once.throughput


def test_a_receiver_for_another_slot_is_refused():
    with pytest.raises(ValueError, match="build it on the link's slot"):
        nr.simulate(nr.Receiver(nr.Slot()), nr.Uplink(SLOT, mlg.AWGNChannel(0)))


@pytest.mark.parametrize("failed", [0, 3, 30])
def test_frames_that_fail_whole_give_the_clopper_pearson_interval(failed):
    rate = ClusteredRate()
    for frame in range(30):
        rate.add(20 * (frame < failed), 20)
    assert rate.interval((0, 20), (20, 20), 0.05) == pytest.approx(
        stats.binomtest(failed, 30).proportion_ci()
    )


@pytest.mark.parametrize("snr_db", [0, 10, 20, 30])
@pytest.mark.parametrize("frames", [5, 16, 60])
def test_intervals_cover_the_truth_when_a_frames_slots_fail_together(snr_db, frames, monkeypatch):
    """One Rayleigh fade decides a frame. A block's transmissions must add up to an SNR of 10."""
    rng, link = np.random.default_rng(0), nr.Uplink(SLOT, mlg.AWGNChannel(0))
    needs = 10 / 10 ** (snr_db / 10)

    def outcomes(receivers, frame, transmissions):
        count = int(np.ceil(needs / rng.exponential()))
        return {0: simulation.Outcome(20 * (count > 1), 20 * (count <= 4), 20 * min(count, 4))}

    monkeypatch.setattr(simulation, "frame_outcomes", outcomes)
    monkeypatch.setattr(simulation, "side_by_side", simulation.in_turn)
    fails = 1 - np.exp(-needs / np.arange(1, 5))
    bler, throughput = fails[0], (1 - fails[3]) / (1 + fails[:3].sum())
    runs = [nr.simulate(nr.Receiver(SLOT), link, max_frames=frames) for _ in range(400)]
    # Fewer than 370 would be 2.3 standard deviations short of 95 %.
    assert sum(x.bler_low <= bler <= x.bler_high for x in runs) >= 370
    assert sum(x.throughput_low <= throughput <= x.throughput_high for x in runs) >= 370
