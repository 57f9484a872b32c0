"""What a detector may know of a link before it is evaluated there."""

import hashlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlg import validation
from mlg.arrays import Complexes, Floats
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.channels.ofdm import frame_of
from mlg.channels.sampling import TrainingSamples, training_samples
from mlg.channels.settings import as_cell
from mlg.channels.stages import changed, split_at_receiver, stage_keys, staged
from mlg.constellations.constellation import Constellation
from mlg.fitting.families import CIRCULAR, FAMILIES, MEMORYLESS, ranked
from mlg.fitting.model import Model
from mlg.identity import Cache
from mlg.validation import InputError

_LONG_ROW, _LONG_COUNT = 4096, 2**19  # symbols, where a fit must see pulses begin and end
_SHOWN = ("m", "inr_db", "duty", "length", "weights", "powers")  # of a fit
_FITS = Cache(8)  # along the SNR the residuals stay the same, so one fit serves the whole sweep


class TrainingData:
    """Models and training samples of a link, as ``Detector.fit_to`` is given them.

    It never holds the samples on which the detector is evaluated. ``belief`` holds the settings in
    which the assumed model is to differ from the true one, and every method applies them.
    """

    def __init__(
        self,
        link: Channel,
        belief: Mapping[str, Any] | None = None,
        residuals: Complexes | None = None,
    ) -> None:
        """With ``residuals``, those are all that is known of the interference."""
        self._link, self._belief, self._residuals = link, belief or {}, residuals
        self.subcarriers, self._segment = frame_of(link), replay.training_segment(link)
        self._models: dict[tuple[str, bool], Channel] = {}
        self.columns: dict[str, Any] = {}  # of results, which describe the fits so far

    def model(self, family: str | None = "best", in_time: bool = False) -> Channel:
        """Return a channel with a density: the link itself if it has one, and otherwise a fit.

        ``family`` is ``"nakagami"``, ``"pulsed"``, ``"mixture"``, ``"circular"``, or ``"best"`` for
        the one with the highest likelihood on held-out samples. With None, no density is required,
        so only a capture is replaced by a fit. Under OFDM, a fit describes what one subcarrier
        sees, unless ``in_time`` asks for the interference before the DFT.
        """
        in_time = in_time and self.subcarriers > 1
        known = not self._segment and (self._link.has_density or family is None or in_time)
        if known and self._residuals is None:
            return mistaken(self._link, self._belief)
        return self._fitted(family or "nakagami", in_time)

    def source(self, family: str = "best", in_time: bool = False) -> Channel:
        """Return a channel that gives training samples: the link, or a capture's training segment.

        If only a fixed set of samples is known, it returns a fit to those, as ``model`` does.
        """
        own_keys = self._belief.keys() <= {*self._link.settings, *stage_keys()}
        if self._residuals is None and (own_keys or self._link.has_density):
            return mistaken(replay.for_training(self._link), self._belief)
        return self._fitted(family, in_time and self.subcarriers > 1)

    def samples(self, constellation: Constellation, ordered: bool = False) -> TrainingSamples:
        """Return about 2¹⁸ samples of ``source``, which include even rare pulses.

        With ``ordered``, the samples of each row are consecutive.
        """
        return training_samples(self.source(in_time=True), constellation.points, ordered=ordered)

    def _fitted(self, family: str, in_time: bool) -> Channel:
        validation.choice("assumed model", family, [*MEMORYLESS, "best"])
        if (family, in_time) not in self._models:
            self._models[family, in_time] = self._fit(family, in_time)
        return mistaken(self._models[family, in_time], self._belief)

    def _fit(self, family: str, in_time: bool) -> Channel:
        seen, known = split_at_receiver(self._link)
        on_subcarriers = self.subcarriers > 1 and not in_time
        if on_subcarriers:
            seen, known = staged(seen, known[:1]), known[1:]
        # Only a channel that says that it is not rotated is known not to be.
        rotated = not seen.has_density or "rotation_deg" in seen.settings
        if self._residuals is not None:
            residuals, weights = self._given(in_time), None
        else:
            if self._segment and self._segment.overlaps(self._link):
                warnings.warn(
                    "models are fitted to the samples that evaluate them; RecordedChannel.load "
                    "splits a capture in two",
                    stacklevel=1,
                )
            residuals, weights = training_residuals(seen, ordered=family == "pulsed")

        options = self._candidates(on_subcarriers) if family == "best" else [family]
        digest = hashlib.sha256(residuals.tobytes()).digest()
        name, model = _FITS.get(
            (family, options, rotated, digest),
            lambda: _best_fit(family, options, residuals, weights, rotated),
        )
        if model.at_limit and family != "best":
            names = " and ".join(model.at_limit)
            message = f"the {family.capitalize()} model failed to fit: {names} ended on a limit"
            warnings.warn(message, stacklevel=1)
        self._describe(model, name, in_time, chosen=family == "best")
        return staged(model.channel.replace(snr_db=self._link.snr_db), known)

    def _candidates(self, on_subcarriers: bool) -> list[str]:
        """A family must have the settings that ``belief`` changes."""
        if self._belief.keys() & {"m", "phase"}:
            return ["nakagami", "pulsed"]
        if self._belief.keys() & {"weights", "powers"}:
            return ["mixture"]
        return list(CIRCULAR if on_subcarriers else MEMORYLESS)  # the DFT leaves no axes

    def _given(self, in_time: bool) -> Complexes:
        assert self._residuals is not None
        whole = len(self._residuals) // self.subcarriers * self.subcarriers
        if not in_time or not whole:
            return self._residuals
        ofdm_symbols = self._residuals[:whole].reshape(-1, self.subcarriers)
        return np.fft.ifft(ofdm_symbols, norm="ortho").ravel()

    def _describe(self, model: Model, family: str, in_time: bool, chosen: bool) -> None:
        settings = model.channel.settings
        own = {key: settings[key] for key in _SHOWN if key in settings}
        if settings.get("phase") == "uniform":
            own["phase"] = "uniform"
        own["rotation_deg"] = model.rotation_deg
        prefix = "fitted_in_time_" if in_time else "fitted_"
        if chosen:
            self.columns[prefix + "family"] = family
        if family != "nakagami":
            prefix += "best_" if chosen else f"{family}_"
        self.columns |= {prefix + key: as_cell(value) for key, value in own.items()}


def mistaken(channel: Channel, belief: Mapping[str, Any]) -> Channel:
    """With the settings that a detector wrongly assumes."""
    try:
        return changed(channel, belief)
    except InputError as error:
        raise InputError(f"belief: {error}") from None


def training_residuals(link: Channel, ordered: bool) -> tuple[Complexes, Floats]:
    """I + N to fit on, with the rows end to end, and the weight of each sample."""
    sizes: dict[str, Any] = {"length": _LONG_ROW, "count": _LONG_COUNT} if ordered else {}
    samples = training_samples(link, None, ordered=ordered, **sizes)
    weights = samples.weights.ravel()
    # A seam between two rows looks like a pulse's edge, so it counts no more than either row.
    return samples.residuals.ravel(), np.minimum(weights, np.roll(weights, 1))


def _best_fit(
    wanted: str, options: list[str], residuals: Complexes, weights: Floats | None, rotated: bool
) -> tuple[str, Model]:
    fits = MEMORYLESS if wanted == "best" else MEMORYLESS | FAMILIES
    name = options[0]
    if len(options) > 1:
        name = ranked(residuals, 1.0, weights, {x: fits[x] for x in options}, rotated)[0].family
    return name, fits[name](residuals, 1.0, rotated, weights)
