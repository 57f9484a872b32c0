"""Each receiver gives the LLRs that it gave in 0.4.0, on first transmissions."""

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
RECEIVERS = [
    *("scalar", "pilots", "symbol", "network", "pilots,template"),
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
@pytest.mark.parametrize("receiver", RECEIVERS)
def test_the_llrs_are_those_of_the_release(receiver, link):
    stored = np.load(STORED / "llrs.npz")[f"{receiver} {link}"]
    np.testing.assert_allclose(llrs(receiver, link), stored, rtol=2e-3, atol=0.02)
