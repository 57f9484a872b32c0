"""A capture as the interference."""

import copy
import hashlib
import itertools
import math
import os
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from mlg import validation
from mlg.arrays import Array, Complexes, as_complex, require_finite, to_numpy
from mlg.channels.base import Channel
from mlg.channels.replay import Segment
from mlg.files.recordings import Recording
from mlg.validation import InputError

SEGMENTS = 16  # of a capture, whose spread widens an interval
# A replay in order has few rows. They visit these pieces of each segment in turn, in an order
# that covers it evenly at any time, or chance would decide how many of them meet a burst.
_PIECES = (0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15)
_MOST_LOADED = 2**22  # samples; a longer capture is thinned
_RUN = 2**16  # consecutive samples, where a long capture is thinned for a replay in order
_GUARD = 100  # one part in this many keeps correlation from carrying training into the test
_LEAST_USABLE = 100  # samples in each segment


@dataclass(frozen=True, eq=False)
class _Capture:
    """Samples at unit mean power. An earlier segment, for training, is ``training_db`` stronger."""

    samples: Complexes = field(repr=False)
    digest: str
    segment: Segment
    training: "_Capture | None" = None
    training_db: float = 0.0
    in_runs: "_Capture | None" = None  # if this one is thinned sample by sample


def _capture(samples: Any, segment: Segment | None = None) -> _Capture:
    tensor = as_complex("samples", samples).squeeze()
    require_finite("samples", tensor)
    if tensor.ndim != 1 or len(tensor) < SEGMENTS or not tensor.imag.any():
        raise InputError(f"samples must be one vector of at least {SEGMENTS} complex values")
    values = to_numpy(tensor).astype(np.complex128)
    values /= abs(values).max()
    values = values / math.sqrt(np.mean(abs(values) ** 2))
    digest = _digest(values)
    return _Capture(values, digest, segment or Segment(digest, 0.0, 1.0))


def _digest(samples: Array) -> str:
    return hashlib.sha256(samples.data).hexdigest()[:12]


def _split(samples: Array, fraction: float, path: object, whole: str) -> _Capture:
    cut = round(len(samples) * fraction)
    segments = samples[cut + len(samples) // _GUARD :], samples[:cut]
    if min(map(np.count_nonzero, segments)) < _LEAST_USABLE:
        raise InputError(
            f"{path}: training and test each need {_LEAST_USABLE} samples that are not zero"
        )
    places = Segment(whole, fraction + 1 / _GUARD, 1.0), Segment(whole, 0.0, fraction)
    test, training = map(_capture, segments, places)
    later, earlier = (np.mean(abs(each.astype(np.complex128)) ** 2) for each in segments)
    return replace(test, training=training, training_db=10 * math.log10(earlier / later))


def _divided(places: range, count: int) -> list[range]:
    size, longer = divmod(len(places), count)
    edges = [index * size + min(index, longer) for index in range(count + 1)]
    return [places[first:last] for first, last in itertools.pairwise(edges)]


class RecordedChannel(Channel):
    """Interference that is replayed from a capture, scaled so that its mean power is the INR.

    By default the samples come from random places all over the capture. With ``ordered``, each row
    along the last axis holds consecutive samples from a random start. With None, mlg replays in
    order wherever a detector or a code needs that. A capture has no density, so evaluate it with
    ``simulate``.

    Noise of power 1 is added to whatever the capture holds. With ``add_noise=False`` the samples
    are I + N themselves, as a testbed's residuals are, and they are scaled to a mean power of 1 +
    INR.
    """

    replays_capture = comes_in_bursts = True

    def __init__(
        self,
        samples: Any,
        snr_db: float,
        inr_db: float,
        ordered: bool | None = None,
        add_noise: bool = True,
    ) -> None:
        super().__init__(snr_db)
        self.inr_db = inr_db
        if ordered not in (None, True, False):
            raise InputError(f"ordered must be true, false or null, got {ordered!r}")
        if add_noise not in (True, False):
            raise InputError(f"add_noise must be true or false, got {add_noise!r}")
        self.ordered, self.add_noise = ordered, add_noise
        self._given = samples if isinstance(samples, _Capture) else _capture(samples)
        self._capture = (ordered and self._given.in_runs) or self._given
        self.starts = range(len(self._capture.samples))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        snr_db: float,
        inr_db: float,
        pick: str | None = None,
        format: str | None = None,
        train_fraction: float = 0.5,
        ordered: bool | None = None,
        add_noise: bool = True,
    ) -> Self:
        """Replay the later segment of a recording, and keep the earlier one for training.

        Both segments are scaled by the same gain, which gives the later one the INR.
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must name a recording, not {path!r:.40}")
        recording = Recording(path, None if pick is None else str(pick), format)
        fraction = validation.real("train_fraction", train_fraction, 0.05, 0.95)
        whole = _digest(samples := recording.thinned(_MOST_LOADED))
        capture = _split(samples, fraction, path, whole)
        if recording.length > _MOST_LOADED:
            in_runs = _split(recording.thinned(_MOST_LOADED, run=_RUN), fraction, path, whole)
            assert capture.training is not None
            training = replace(capture.training, in_runs=in_runs.training)
            capture = replace(capture, in_runs=in_runs, training=training)
        # A subclass from before ``add_noise`` does not take it.
        noise = {} if add_noise is True else {"add_noise": add_noise}
        return cls(capture, snr_db, inr_db, ordered, **noise)

    @property
    def settings(self) -> dict[str, Any]:
        hidden = ["samples"] + ["ordered"] * (not self.ordered) + ["add_noise"] * self.add_noise
        return {name: value for name, value in super().settings.items() if name not in hidden}

    @property
    def memory_length(self) -> float:
        return math.inf if self.ordered else 0

    @property
    def holds_noise(self) -> bool:
        return not self.add_noise

    def replayed_stretch(self) -> Segment:
        return self._capture.segment

    def in_order(self) -> Channel:
        """With its samples consecutive, unless ``ordered`` says otherwise."""
        return self.replace(ordered=True) if self.ordered is None else self

    def extra_repr(self) -> str:
        return f"capture={self._capture.digest}, {super().extra_repr()}"

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        """Return ``count`` samples. A replay that reaches the end continues at the start."""
        starts = self.starts.start + rng.integers(
            len(self.starts), size=1 if self.ordered else count
        )
        places = starts + np.arange(count) if self.ordered else starts
        return math.sqrt(self._replayed_power) * self._capture.samples.take(places, mode="wrap")

    def training_source(self) -> Channel:
        """The segment that training and fitting draw from."""
        if self._capture.training is None:
            return self
        inr_db = self.inr_db + self._capture.training_db
        if self.holds_noise:
            total = self._replayed_power * 10 ** (self._capture.training_db / 10)
            inr_db = 10 * math.log10(total - 1) if total > 1 else -math.inf
        inr_db = float(np.clip(inr_db, *validation.DB_RANGE))
        return self.replace(samples=self._capture.training, inr_db=inr_db)

    def replayed_parts(self) -> tuple[list[Channel], float]:
        """Channels that replay its segments in turn, and its length."""
        pieces = _PIECES if self.ordered and len(self.starts) >= SEGMENTS * len(_PIECES) else (0,)
        segments = [_divided(each, len(pieces)) for each in _divided(self.starts, SEGMENTS)]
        parts: list[Channel] = []
        for piece, segment in itertools.product(pieces, segments):
            parts.append(part := copy.copy(self))
            part.starts = segment[piece]
        return parts, len(self._capture.samples)

    @property
    def _replayed_power(self) -> float:
        return self.interference_power + self.holds_noise

    def _kept(self, name: str, argument: Any) -> Any:
        """The prepared samples, so that a change of settings neither copies nor hashes them."""
        prepared = name == "samples" and type(self).__init__ is RecordedChannel.__init__
        return self._given if prepared else super()._kept(name, argument)
