"""An allocation within a carrier, and a user who is off in time and frequency."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import mlg
from mlg import nr
from mlg.nr.receiver import offsets
from mlg.nr.receiver.synchronising import synchronised

SLOT = nr.Slot(prbs=4, mcs=20)


@pytest.mark.parametrize(("spacing_khz", "first_prb"), [(15, 0), (30, 4), (60, 9)])
def test_the_samples_are_those_of_the_standards_formula(on_air, spacing_khz, first_prb):
    slot = nr.Slot(2, spacing_khz, first_prb=first_prb, carrier_prbs=11, carrier_mhz=3427.505)
    expected, blocks = on_air(slot, slot.sample_rate_mhz, dict.fromkeys(range(5), 16), 6)
    grids = [slot.grid(bits, number) for number, bits in enumerate(blocks)]
    x = torch.cat([slot.modulate(grid, number) for number, grid in enumerate(grids)])
    np.testing.assert_allclose(x, expected[: len(x)], atol=1e-5)
    torch.testing.assert_close(slot.demodulate(x), torch.stack(grids), atol=1e-5, rtol=0)


@given(st.integers(0, 20), st.integers(1, 4))
def test_the_pilots_count_from_the_carriers_first_prb(first_prb, prbs):
    part = nr.Slot(prbs, first_prb=first_prb, carrier_prbs=24).pilots()
    assert torch.equal(part, nr.Slot(24).pilots()[..., 6 * first_prb : 6 * (first_prb + prbs)])


def test_an_allocation_that_fills_its_carrier_is_the_default():
    links = (nr.Uplink(x, mlg.AWGNChannel(9)) for x in (SLOT, nr.Slot(4, mcs=20, carrier_prbs=4)))
    assert torch.equal(*(link.sample(1)[0] for link in links))


@pytest.mark.parametrize(
    "make",
    [nr.Receiver, lambda slot: nr.Receiver(slot, "symbol", "robust"), mlg.models.NeuralReceiver],
)
def test_receivers_bear_other_users_and_a_radar_in_the_carrier(make):
    slot = nr.Slot(4, mcs=10, first_prb=1, carrier_prbs=16, carrier_mhz=3500.01)
    other = nr.Slot(11, first_prb=5, carrier_prbs=16, rnti=9)
    y, sent = nr.Uplink(slot, mlg.RadarChannel(22, pulse_inr_db=25, rate_hz=1000)).sample(1)
    y += 0.1 * nr.Uplink(other, mlg.AWGNChannel(50)).sample(1, seed=1)[0]
    bits, ok = make(slot)(y)
    assert ok.all()
    assert torch.equal(bits, sent)


def test_the_links_offsets_are_what_they_say():
    def signal(**settings):
        link = nr.Uplink(SLOT, mlg.AWGNChannel(60), 1, None, **settings)
        return link.sample(1)[0][0, 0].numpy() / 1e3

    plain = signal()
    turned = np.exp(2j * np.pi * 700 / 3.84e6 * np.arange(len(plain)))
    np.testing.assert_allclose(signal(cfo_hz=700), plain * turned, atol=0.01)
    np.testing.assert_allclose(signal(delay_us=5 / 3.84), np.roll(plain, 5), atol=0.01)


@given(st.floats(-7000, 7000), st.floats(-1.5, 1.5))
def test_the_pilots_show_both_offsets(cfo_hz, delay_us):
    link = nr.Uplink(SLOT, mlg.AWGNChannel(15), 2, None, cfo_hz=cfo_hz, delay_us=delay_us)
    pilots = offsets.PilotSymbols.of(SLOT, SLOT.demodulate(link.sample(1)[0][0]))
    coarse = offsets.coarse_frequency(SLOT, pilots)
    assert coarse.hz == pytest.approx(cfo_hz, abs=4 * coarse.error_hz)
    assert offsets.fine_frequency(SLOT, pilots).nearest(coarse.hz) == pytest.approx(cfo_hz, abs=25)
    assert offsets.first_path_us(SLOT, pilots) == pytest.approx(delay_us, abs=0.05)


@pytest.mark.parametrize("dmrs_symbols", [1, 2, 4])
@pytest.mark.parametrize(("cfo_hz", "delay_us"), [(400, 0.5), (3100, -2), (-8000, 6)])
def test_a_receiver_removes_them(dmrs_symbols, cfo_hz, delay_us):
    slot = nr.Slot(prbs=4, mcs=20, dmrs_symbols=dmrs_symbols)
    link = nr.Uplink(slot, mlg.AWGNChannel(22), doppler_hz=20, cfo_hz=cfo_hz, delay_us=delay_us)
    assert nr.Receiver(slot)(link.sample(1)[0])[1].all()


@pytest.mark.parametrize(
    "channel",
    [
        mlg.AWGNChannel(-3),
        mlg.AWGNChannel(40),
        mlg.RadarChannel(10, 40),
        nr.NeighbourChannel(5, 15),
    ],
    ids=["weak", "strong", "radar", "neighbour"],
)
def test_samples_without_an_offset_stay_as_they_are(channel):
    frames = nr.Uplink(SLOT, channel, fading="TDLA30").sample(8)[0]
    assert all(synchronised(SLOT, y)[0] is y for y in frames.unbind())


@pytest.mark.parametrize("dmrs_symbols", [1, 2])
def test_a_strong_tone_is_not_taken_for_an_offset(dmrs_symbols):
    slot = nr.Slot(4, dmrs_symbols=dmrs_symbols)
    y = nr.Uplink(slot, mlg.AWGNChannel(12), 1, None).sample(1)[0][0]
    times = torch.arange(y.shape[-1])
    with_tones = [y + 100 * torch.exp(1j * radians * times) for radians in np.linspace(-1, 1, 60)]
    assert sum(synchronised(slot, each)[0] is not each for each in with_tones) <= 1


@pytest.mark.parametrize("doppler_hz", [300, 900])
def test_fast_fading_is_not_taken_for_an_offset(doppler_hz):
    slot = nr.Slot(1, 15, dmrs_symbols=3)
    frames = nr.Uplink(slot, mlg.AWGNChannel(24), 1, "TDLA30", doppler_hz).sample(20)[0]
    assert sum(synchronised(slot, y)[0] is not y for y in frames.unbind()) <= 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nr.Slot(6, first_prb=46, carrier_prbs=51), "PRBs 46 to 51, outside a carrier"),
        (lambda: nr.Slot(6, first_prb=1), "give carrier_prbs"),
        (lambda: nr.Slot(carrier_mhz=3.5e9), "carrier_mhz must be"),
        (lambda: nr.Uplink(SLOT, mlg.AWGNChannel(0), cfo_hz=2e4), "-10000 to 10000"),
        (lambda: nr.Uplink(SLOT, mlg.AWGNChannel(0), delay_us=7), "-6.7 to 6.7"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()
