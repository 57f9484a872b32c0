import pickle
from dataclasses import replace

import numpy as np
import pytest

import mlg
from mlg import nr

SLOT = nr.Slot(prbs=2, mcs=10)
RADAR = mlg.RadarChannel(10, pulse_inr_db=30, rate_hz=1650, sweep_mhz=0.5)
LINK = nr.Uplink(SLOT, RADAR, fading="TDLA30", doppler_hz=5)


@pytest.fixture(scope="module")
def results():
    receivers = [nr.Receiver(SLOT), nr.Receiver(SLOT, "symbol")]
    return nr.simulate(receivers, LINK, max_frames=16)


def test_each_frames_outcome_is_kept(results):
    plain = results[0]
    errors, delivered, slots_used = np.sum(plain.outcomes, axis=0)
    assert (len(plain.outcomes), errors) == (plain.frames, plain.errors)
    assert delivered / slots_used == plain.throughput
    y, sent = LINK.sample(3)
    wrong = (nr.Receiver(SLOT)(y)[0] != sent).any(-1).sum(-1)
    assert [x.errors for x in plain.outcomes[:3]] == wrong.tolist()


def test_a_paired_difference_ranks_receivers_whose_own_intervals_overlap(results):
    plain, better = pickle.loads(pickle.dumps(results))
    gain = better.versus(plain)
    assert better.throughput_low < plain.throughput_high
    assert gain.throughput_low > 0 > gain.bler_high
    for name in ("bler", "throughput", "throughput_mbps"):
        assert getattr(gain, name) == pytest.approx(getattr(better, name) - getattr(plain, name))
    assert gain.throughput_mbps_low == pytest.approx(gain.throughput_low * SLOT.peak_mbps)


def test_a_result_that_stopped_sooner_is_paired_on_the_frames_that_both_met(results):
    short = nr.simulate(nr.Receiver(SLOT), LINK, target_errors=3)
    gain = results[1].versus(short)
    errors = sum(x.errors for x in results[1].outcomes[: short.frames])
    assert gain.frames == short.frames < 16
    assert gain.bler == pytest.approx(errors / short.blocks - short.bler)


def test_two_mcss_meet_the_same_fading_and_pair(results):
    slot = replace(SLOT, mcs=13)
    higher = nr.simulate(nr.Receiver(slot), replace(LINK, slot=slot), max_frames=16)
    gain = higher.versus(results[0])
    assert gain.throughput_mbps == pytest.approx(
        higher.throughput_mbps - results[0].throughput_mbps
    )
    errors = [[x.errors for x in each.outcomes] for each in (higher, results[0])]
    assert np.corrcoef(errors)[0, 1] > 0.8


@pytest.mark.parametrize(
    ("link", "seed", "cause"),
    [
        (LINK, 1, "seed"),
        (replace(LINK, channel=RADAR.replace(snr_db=11)), 0, "snr_db"),
        (replace(LINK, echo_doppler_hz=30), 0, "echo_doppler_hz"),
        (replace(LINK, slot=replace(SLOT, prbs=1)), 0, "prbs"),
    ],
)
def test_results_from_other_frames_are_refused(results, link, seed, cause):
    other = nr.simulate(nr.Receiver(link.slot), link, 1, seed, max_frames=1)
    with pytest.raises(ValueError, match=f"same frames, since {cause} is"):
        other.versus(results[0])


def test_few_frames_claim_little_and_nothing_impossible():
    link = nr.Uplink(SLOT, mlg.AWGNChannel(40))
    one, four = (nr.simulate(nr.Receiver(SLOT), link, max_frames=n) for n in (1, 4))
    assert (one.versus(four).bler_low, one.versus(four).bler_high) == (-1, 1)
    assert four.versus(four).throughput_high > 0.5
    with pytest.raises(ValueError, match="two results"):
        one.versus([four])
