"""The 5G NR uplink: one user and one layer on the PUSCH, synchronised, with CP-OFDM."""

from mlg.nr.dataset import Dataset
from mlg.nr.neighbour import NeighbourChannel
from mlg.nr.receiver import Receiver
from mlg.nr.receiver import estimation as estimation  # it was released as mlg.nr.estimation
from mlg.nr.receiver.combining import Combiner
from mlg.nr.receiver.covariance import Covariance
from mlg.nr.receiver.decoding import Decoder
from mlg.nr.receiver.demapping import Demapper
from mlg.nr.receiver.estimation import ChannelEstimate, Estimator
from mlg.nr.recordings.decoding import decode
from mlg.nr.reference import PerfectCSI
from mlg.nr.simulation import simulate
from mlg.nr.slot import Slot
from mlg.nr.uplink import Uplink

__all__ = [
    "ChannelEstimate",
    "Combiner",
    "Covariance",
    "Dataset",
    "Decoder",
    "Demapper",
    "Estimator",
    "NeighbourChannel",
    "PerfectCSI",
    "Receiver",
    "Slot",
    "Uplink",
    "decode",
    "simulate",
]
