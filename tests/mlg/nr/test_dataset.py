"""Labelled frames, and the reference that is given the true channel."""

import pytest
import torch
from torch.utils.data import DataLoader

import mlg
from mlg import nr
from mlg.nr.tdd import Tdd, TddUplink

SLOT = nr.Slot(prbs=4)
BOTH = mlg.RadarChannel(20, 20) + nr.NeighbourChannel(20, 10)
LINK = nr.Uplink(SLOT, BOTH, echo_doppler_hz=30)


@pytest.mark.parametrize(
    "link",
    [
        LINK,
        nr.Uplink(nr.Slot(4, 15), mlg.AWGNChannel(30), 4, "TDLB100", 10),
        nr.Uplink(
            nr.Slot(2, 60), mlg.NakagamiChannel(20, 30, 2), 1, None, cfo_hz=300, delay_us=0.5
        ),
        nr.Uplink(nr.Slot(3, first_prb=7, carrier_prbs=11, carrier_mhz=3500.01), BOTH, cfo_hz=-200),
    ],
)
def test_the_labels_explain_the_samples_down_to_the_noise(link):
    frame, slot = nr.Dataset(link, seed=3)[7], link.slot
    sent = slot.grid(frame.bits, torch.arange(len(frame.bits)))
    noise = slot.demodulate(frame.y - frame.interference) - frame.h * sent
    assert noise.abs().square().mean() == pytest.approx(1, abs=0.05)
    points = slot.constellation.map_bits(frame.coded_bits.view(len(sent), -1, slot.bits_per_symbol))
    torch.testing.assert_close(points.to(sent), sent[:, slot.data_symbols].flatten(1))


def test_the_coded_bits_are_in_the_order_of_the_llrs():
    frame = nr.Dataset(nr.Uplink(SLOT, mlg.AWGNChannel(50), fading=None))[0]
    assert torch.equal(nr.Receiver(SLOT).llr(frame.y[None])[0] > 0, frame.coded_bits == 1)


def test_a_frame_depends_only_on_the_seed_and_its_index():
    y, bits = LINK.sample(3, seed=5)
    short, long = nr.Dataset(LINK, 3, seed=5), nr.Dataset([LINK, LINK], 10**6, seed=5)
    assert torch.equal(short[-1].y, y[2])
    assert torch.equal(long[2].bits, bits[2])
    assert len(list(short)) == 3
    assert not torch.equal(nr.Dataset(LINK, 3, seed=6)[2].y, y[2])


def test_frames_take_the_links_in_turn():
    other = nr.Uplink(nr.Slot(2, mcs=3), mlg.AWGNChannel(5), 1)
    frames = nr.Dataset([LINK, other], 4)
    assert [len(frame.y) for frame in frames] == [2, 1, 2, 1]
    assert frames.link_of(3) is other


@pytest.mark.parametrize("start", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_workers_give_the_same_batches(start):
    frames = nr.Dataset(LINK, 4)
    expected = torch.stack([frame.h for frame in frames])
    loader = DataLoader(frames, batch_size=2, num_workers=2, multiprocessing_context=start)
    torch.testing.assert_close(torch.cat([batch.h for batch in loader]), expected)


def test_a_tdd_gap_holds_only_interference():
    frame = nr.Dataset(TddUplink(SLOT, mlg.AWGNChannel(10), tdd=Tdd(2, 30)))[0]
    assert frame.h.any(-1).any(-1).all(0).tolist() == [False, False, False, True, True] * 4
    assert torch.equal(frame.y[:, : SLOT.samples], frame.interference[:, : SLOT.samples])


@pytest.mark.parametrize("arguments", [(SLOT,), ([],), (LINK, 0), (LINK, 5, -1)])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match=r"Uplink|whole number"):
        nr.Dataset(*arguments)


def test_the_reference_has_the_llrs_of_the_textbook():
    """QPSK on one antenna without fading: an LLR is 2√2·√S times the sample, over the noise."""
    slot = nr.Slot(prbs=24, mcs=2)
    link = nr.Uplink(slot, mlg.NakagamiChannel(-3, 30, 2), 1, None)
    frame = nr.Dataset(link)[0]
    clean = slot.demodulate(frame.y - frame.interference)[0, :, slot.data_symbols]
    expected = -(8**0.5) * link.channel.gain * torch.view_as_real(clean).flatten(1)
    found = nr.PerfectCSI(slot).llr_of_frame(nr.uplink.Frame(link, 0, 0), 0)
    torch.testing.assert_close(found, expected, rtol=0.06, atol=1e-3)


def test_the_reference_ignores_the_interference_and_beats_a_blind_receiver():
    def outcomes(receiver, channel, **settings):
        link = nr.Uplink(SLOT, channel.replace(snr_db=6), **settings)
        return nr.simulate(receiver(SLOT), link, max_frames=6)

    quiet = outcomes(nr.PerfectCSI, mlg.AWGNChannel(0))
    assert outcomes(nr.PerfectCSI, BOTH, cfo_hz=900).outcomes == quiet.outcomes
    assert quiet.throughput > outcomes(nr.Receiver, mlg.AWGNChannel(0)).throughput


def test_the_reference_refuses_mere_samples():
    with pytest.raises(ValueError, match="only a simulation has"):
        nr.PerfectCSI(SLOT)(LINK.sample(1)[0])
