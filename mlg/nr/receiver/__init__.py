"""The base station's receiver: one loop, and a file for each of its steps."""

from mlg.nr.receiver.loop import Receiver

__all__ = ["Receiver"]
