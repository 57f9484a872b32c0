"""The 5G NR uplink: one user and one layer on the PUSCH, synchronised, with CP-OFDM."""

from mlg.nr.receiver.covariance import Covariance
from mlg.nr.receiver.loop import Receiver
from mlg.nr.simulation import simulate
from mlg.nr.slot import Slot
from mlg.nr.uplink import Uplink

__all__ = ["Covariance", "Receiver", "Slot", "Uplink", "simulate"]
