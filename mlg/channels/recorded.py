"""A capture as the interference."""

import copy
import hashlib
import math
import os
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from mlg import limits
from mlg.arrays import Complexes, as_complex, require_finite, to_numpy
from mlg.channels.base import Channel
from mlg.files.recordings import Recording
from mlg.limits import InputError

_STRETCHES = 16
_MOST_LOADED = 2**22  # samples; a longer capture is thinned
_GUARD = 100  # one part in this many keeps correlation from carrying training into the test
_LEAST_USABLE = 100  # samples in each stretch


@dataclass(frozen=True, eq=False)
class _Capture:
    """Samples at unit mean power. An earlier stretch, for training, is ``training_db`` stronger."""

    samples: Complexes = field(repr=False)
    digest: str
    training: "_Capture | None" = None
    training_db: float = 0.0


def _capture(samples: Any) -> _Capture:
    tensor = as_complex("samples", samples).squeeze()
    require_finite("samples", tensor)
    if tensor.ndim != 1 or len(tensor) < _STRETCHES or not tensor.imag.any():
        raise InputError(f"samples must be one vector of at least {_STRETCHES} complex values")
    values = to_numpy(tensor).astype(np.complex128)
    values /= abs(values).max()
    values = values / math.sqrt(np.mean(abs(values) ** 2))
    return _Capture(values, hashlib.sha256(values.data).hexdigest()[:12])


class RecordedChannel(Channel):
    """I is a sample of the capture, scaled so that the capture's mean power is the INR.

    Samples are drawn from all over the capture. Unit noise is added to whatever the capture
    holds. There is no density, so evaluate with ``simulate``.
    """

    replays_capture = True

    def __init__(self, samples: Any, snr_db: float, inr_db: float) -> None:
        super().__init__(snr_db)
        self.inr_db = inr_db
        self._capture = samples if isinstance(samples, _Capture) else _capture(samples)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        snr_db: float,
        inr_db: float,
        pick: str | None = None,
        format: str | None = None,
        train_fraction: float = 0.5,
    ) -> Self:
        """Replay the later stretch of a recording, and keep the earlier one to train and fit on.

        One gain serves both stretches, and gives the later one the INR.
        """
        samples = Recording(path, None if pick is None else str(pick), format).thinned(_MOST_LOADED)
        cut = round(len(samples) * limits.real("train_fraction", train_fraction, 0.05, 0.95))
        stretches = samples[cut + len(samples) // _GUARD :], samples[:cut]
        if min(map(np.count_nonzero, stretches)) < _LEAST_USABLE:
            raise InputError(
                f"{path}: training and test each need {_LEAST_USABLE} samples that are not zero"
            )
        test, training = map(_capture, stretches)
        later, earlier = (np.mean(abs(each.astype(np.complex128)) ** 2) for each in stretches)
        both = replace(test, training=training, training_db=10 * math.log10(earlier / later))
        return cls(both, snr_db, inr_db)

    @property
    def settings(self) -> dict[str, Any]:
        return {name: value for name, value in super().settings.items() if name != "samples"}

    def extra_repr(self) -> str:
        return f"capture={self._capture.digest}, {super().extra_repr()}"

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        samples = self._capture.samples
        return math.sqrt(self.interference_power) * samples[rng.integers(len(samples), size=count)]

    def training_source(self) -> Channel:
        if self._capture.training is None:
            return self
        inr_db = float(np.clip(self.inr_db + self._capture.training_db, *limits.DB_RANGE))
        return self.replace(samples=self._capture.training, inr_db=inr_db)

    def replayed_parts(self) -> tuple[list[Channel], float]:
        parts: list[Channel] = []
        for samples in np.array_split(self._capture.samples, _STRETCHES):
            parts.append(part := copy.copy(self))
            part._capture = replace(self._capture, samples=samples)
        return parts, len(self._capture.samples)

    def _kept(self, name: str, argument: Any) -> Any:
        """The prepared samples, so that a change of settings neither copies nor hashes them."""
        prepared = name == "samples" and type(self).__init__ is RecordedChannel.__init__
        return self._capture if prepared else super()._kept(name, argument)
