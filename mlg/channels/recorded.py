"""A capture as the interference."""

import copy
import hashlib
import math
from typing import Any

import numpy as np

from mlg.arrays import Complexes, as_complex, require_finite, to_numpy
from mlg.channels.base import Channel
from mlg.limits import InputError

_STRETCHES = 16


class RecordedChannel(Channel):
    """I is a sample of the capture, scaled so that the capture's mean power is the INR.

    Samples are drawn from all over the capture, since detectors here have no memory. Unit noise
    is added to whatever the capture holds. There is no density, so evaluate with ``simulate``.
    """

    def __init__(self, samples: Any, snr_db: float, inr_db: float) -> None:
        super().__init__(snr_db)
        self.inr_db = inr_db
        tensor = as_complex("samples", samples).squeeze()
        require_finite("samples", tensor)
        if tensor.ndim != 1 or len(tensor) < _STRETCHES or not tensor.imag.any():
            raise InputError(f"samples must be one vector of at least {_STRETCHES} complex values")
        values = to_numpy(tensor).astype(np.complex128)
        values /= abs(values).max()
        self._samples = values / math.sqrt(np.mean(abs(values) ** 2))
        self._digest = hashlib.sha256(self._samples.data).hexdigest()[:12]

    def extra_repr(self) -> str:
        return f"capture={self._digest}, {super().extra_repr()}"

    def _interference(self, rng: np.random.Generator, count: int) -> Complexes:
        chosen = self._samples[rng.integers(len(self._samples), size=count)]
        return math.sqrt(self.interference_power) * chosen

    def _stretches(self) -> tuple[list[Channel], float]:
        parts: list[Channel] = []
        for samples in np.array_split(self._samples, _STRETCHES):
            parts.append(part := copy.copy(self))
            part._samples = samples
        return parts, len(self._samples)
