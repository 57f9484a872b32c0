"""Another cell's user as the interference, and what the channel estimator makes of its pilots."""

import numpy as np
import pytest
import torch
from scipy.special import j0

import mlg
from mlg import nr
from mlg.nr import NeighbourChannel
from mlg.nr.receiver.contamination import least_squares, with_contamination
from mlg.nr.uplink import Frame

SLOT = nr.Slot(prbs=4)


def alone(channel, rows=1, antennas=1, **link):
    """The samples of a link whose wanted user is inaudible."""
    return nr.Uplink(SLOT, channel.replace(snr_db=-40), antennas, **link).sample(rows)[0]


def test_a_base_station_of_its_own_cell_decodes_it():
    neighbour = NeighbourChannel(0, 30, mcs=12, cell_id=77, rnti=5, dmrs_symbols=3)
    y = alone(neighbour, antennas=2)
    assert nr.Receiver(nr.Slot(4, mcs=12, cell_id=77, rnti=5, dmrs_symbols=3))(y)[1].all()
    assert not nr.Receiver(nr.Slot(4, mcs=12, cell_id=1, rnti=5, dmrs_symbols=3))(y)[1].any()


@pytest.mark.parametrize("fading", [None, "TDLC300"])
def test_its_inr_is_that_of_a_resource_element(fading):
    grid = SLOT.demodulate(alone(NeighbourChannel(0, 20), 40, 4, fading=fading, doppler_hz=300))
    assert grid[..., SLOT.data_symbols, :].abs().square().mean() == pytest.approx(101, rel=0.06)
    assert grid[..., SLOT.pilot_symbols, 1::2].abs().square().mean() == pytest.approx(1, rel=0.06)


def test_it_fades_at_its_own_doppler_shift_and_apart_at_each_antenna():
    neighbour = NeighbourChannel(0, 40, fading="TDLA30", doppler_hz=800)
    grids = SLOT.demodulate(alone(neighbour, 30, 2, fading=None))
    gains = torch.stack([least_squares(neighbour.slot_beside(SLOT, 0), x) for x in grids]) / 100
    in_time = (gains[..., 0, :] * gains[..., 1, :].conj()).mean()
    assert in_time.real == pytest.approx(j0(2 * np.pi * 800 * 9 / 28e3), abs=0.1)
    assert abs((gains[:, 0] * gains[:, 1].conj()).mean()) < 0.15


def test_an_offset_delays_it():
    late = NeighbourChannel(0, 60, offset_us=96 / SLOT.sample_rate_mhz)
    first, second = (alone(x, fading=None) for x in (late.replace(offset_us=0), late))
    assert (second - first.roll(96, -1)).abs().square().mean() == pytest.approx(2, rel=0.1)


def test_two_have_their_own_cells_and_leave_the_other_draws_as_they_were():
    radar, one = mlg.RadarChannel(10, 20), NeighbourChannel(10, 25)
    noise, with_radar = alone(mlg.AWGNChannel(10)), alone(radar)
    torch.testing.assert_close(
        alone(one + radar) - with_radar, alone(one) - noise, atol=1e-3, rtol=0
    )
    second = alone(one + one, fading=None) - alone(one, fading=None)
    assert nr.Receiver(nr.Slot(4, mcs=5, cell_id=3))(second)[1].all()


def test_it_sends_new_data_beside_a_retransmission():
    frame = Frame(nr.Uplink(SLOT, NeighbourChannel(-40, 40), 1, None), 0, 0)
    first, second = (SLOT.demodulate(frame.received(n)) for n in (0, 1))
    assert (first - second)[:, :, SLOT.pilot_symbols].abs().max() < 10
    assert (first - second)[:, :, SLOT.data_symbols].abs().mean() > 50


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: NeighbourChannel(0, 0, mcs=29), "for the neighbour, mcs"),
        (lambda: NeighbourChannel(0, 0, fading="TDLX"), "for the neighbour, .*fading"),
        (lambda: NeighbourChannel(0, 0, fading=""), "for the neighbour, .*fading"),
        (lambda: NeighbourChannel(0, 0, offset_us=float("nan")), "offset_us"),
        (lambda: NeighbourChannel(0, 0)(torch.ones(3)), "serves only the uplink"),
        (lambda: nr.Uplink(SLOT, NeighbourChannel(0, 0).pulsed(0.1)), "drop its duty"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(("prbs", "spacing_khz"), [(1, 30), (4, 15), (24, 30), (30, 60)])
def test_the_noise_on_the_pilots_includes_a_neighbours_pilots_and_nothing_else(prbs, spacing_khz):
    def found(channel):
        slot = nr.Slot(prbs, spacing_khz)
        grid = slot.demodulate(nr.Uplink(slot, channel, 4, "TDLA30").sample(1)[0][0])
        between = nr.Covariance().on_pilots(slot, grid)
        return with_contamination(slot, least_squares(slot, grid), between), between

    noise, _ = found(NeighbourChannel(25, 20, fading="none"))
    assert noise.mean() == pytest.approx(1 + 2 * 100, rel=0.25)
    assert torch.eq(*found(mlg.AWGNChannel(25))).double().mean() > 0.98


def test_the_estimate_filters_a_neighbours_pilots_out():
    """Without fading, one gain fits all 288 pilots. The widest profile would keep a fifth."""
    slot = nr.Slot()
    grid = slot.demodulate(nr.Uplink(slot, NeighbourChannel(25, 20), 1, None).sample(1)[0][0])
    h = nr.Receiver(slot).estimate_channel(grid).h
    assert (h - 10 ** (25 / 20)).abs().square().mean() < 100 / 25


@pytest.mark.parametrize("subcarrier", [-60.1, -60.5, -61.1])
def test_a_tone_on_a_pilot_or_beside_it_leaves_the_rest_of_the_estimate_good(subcarrier):
    """The tone has about the signal's power, and lies far from the upper half of the band."""
    slot = nr.Slot(prbs=12)
    frame = Frame(nr.Uplink(slot, mlg.AWGNChannel(30), 1), seed=0, row=0)
    y, truth = frame.received(), frame.gains()[..., 72:]
    cycles = subcarrier / slot.carrier.fft_size * np.arange(y.shape[1])
    grid = slot.demodulate(y + torch.from_numpy(30 * np.exp(2j * np.pi * cycles)).cfloat())
    h = nr.Receiver(slot, "symbol").estimate_channel(grid).h[..., 72:]
    assert (h - truth).abs().square().mean() < 0.01 * truth.abs().square().mean()
