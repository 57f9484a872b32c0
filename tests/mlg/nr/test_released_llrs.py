"""On first transmissions, each receiver gives the LLRs of 0.4.0, or ones that are no worse."""

from pathlib import Path

import numpy as np
import pytest
import torch

import mlg
from mlg import nr

STORED = Path(__file__).parents[2] / "stored/0.4.0"
EVERY = 29  # of a frame's LLRs, only these are stored
PULSES = {"pulse_inr_db": 40, "rate_hz": 1650, "sweep_mhz": 1.5, "rise_us": 0.5}
# In the first two, some blocks fail at first, so the cancellers' later rounds run.
LINKS = {
    "chirps": nr.Uplink(nr.Slot(prbs=6), mlg.RadarChannel(7, **PULSES)),
    "hopping": nr.Uplink(nr.Slot(prbs=4, mcs=10), mlg.RadarChannel(4, **PULSES, hop_mhz=0.4), 1),
    "noise": nr.Uplink(nr.Slot(prbs=3, spacing_khz=15, mcs=20), mlg.AWGNChannel(9), 4),
}
CORRECTED = [
    *("symbol", "network", "pilots,template"),
    *(f"symbol,{name}" for name in ("blanking", "wiener", "chirp", "template")),
]


@torch.no_grad()
def llrs(receiver, link):
    slot = LINKS[link].slot
    if receiver == "network":
        built = mlg.models.load(STORED / "receiver/detector.pt", slot=slot)
    else:
        built = nr.Receiver(slot, *receiver.split(","))
    return built.llr(LINKS[link].sample(1)[0]).flatten()[::EVERY].numpy()


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("receiver", ["scalar", "pilots"])
def test_the_llrs_are_those_of_the_release(receiver, link):
    stored = np.load(STORED / "llrs.npz")[f"{receiver} {link}"]
    np.testing.assert_allclose(llrs(receiver, link), stored, rtol=2e-3, atol=0.02)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("receiver", CORRECTED)
def test_corrected_llrs_say_as_much_of_the_bits_as_those_of_the_release(receiver, link):
    """The cross-entropies are paired by bit. The new one is not significantly higher."""
    bits = LINKS[link].sample(1)[1][0].numpy().view(np.uint8)
    signs = 1 - 2.0 * LINKS[link].slot.code.encode(bits, 0).flatten()[::EVERY]
    stored = np.load(STORED / "llrs.npz")[f"{receiver} {link}"]
    rise = np.logaddexp(0, signs * llrs(receiver, link)) - np.logaddexp(0, signs * stored)
    assert rise.mean() <= 3 * rise.std() / np.sqrt(len(rise)) + 1e-4
