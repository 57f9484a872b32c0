"""Fit each family of models to a capture, and measure how well they fit."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import scipy  # its stats is slow to import, and loads on first use

from mlg import validation
from mlg.arrays import Complexes
from mlg.channels.analytic import NakagamiChannel
from mlg.channels.settings import as_cell
from mlg.files.recordings import Recording
from mlg.fitting import families, impairments
from mlg.fitting.impairments import Cleaned
from mlg.fitting.model import Model, turned
from mlg.fitting.nakagami import InterferenceEstimate, estimate_interference
from mlg.validation import InputError

_MODEL_DRAWS = 2**20
_RUNS = 16  # segments of consecutive samples, where a long capture is thinned
_POOR = 0.02  # the largest gap between distribution functions, beyond sampling noise
_KS_QUANTILE = 1.95  # of √n times the Kolmogorov–Smirnov distance, at 99.9 %
# Noise weaker than the quantiser's own does not spread samples over its steps.
_LEAST_NOISE = 1.0


@dataclass(frozen=True)
class CaptureFit:
    """``estimate`` and the distances are those of the Nakagami model.

    By family, ``models`` has the fits, and ``modelled`` has samples of each.
    """

    estimate: InterferenceEstimate
    cleaned: Cleaned
    modelled: dict[str, Complexes]
    envelope_distance: float
    phase_distance: float
    models: dict[str, Model]
    ranks: list[families.Rank]

    @property
    def allowed_distance(self) -> float:
        return _POOR + _KS_QUANTILE / math.sqrt(len(self.cleaned.samples))

    @property
    def good(self) -> bool:
        close = max(self.envelope_distance, self.phase_distance) <= self.allowed_distance
        return close and not self.estimate.at_limit

    @property
    def interference_power(self) -> float:
        return self.estimate.noise_power * math.pow(10, self.estimate.inr_db / 10)

    def row(self) -> dict[str, Any]:
        estimate, cleaned = asdict(self.estimate), self.cleaned
        at_limit = " ".join(estimate.pop("at_limit"))
        return {
            "samples": len(cleaned.samples),
            **estimate,
            "interference_power": self.interference_power,
            "envelope_distance": self.envelope_distance,
            "phase_distance": self.phase_distance,
            "fit": "good" if self.good else "poor",
            "failed_at_limit": at_limit or None,
            "dropout_share": cleaned.dropped,
            "clipped_share": cleaned.clipped,
            "dc_offset_i": cleaned.offset.real,
            "dc_offset_q": cleaned.offset.imag,
            "quantisation_step": cleaned.step,
            "best_family": self.ranks[0].family,
            **{key: self.models["pulsed"].channel.settings[key] for key in ("duty", "length")},
        }

    def family_rows(self) -> list[dict[str, Any]]:
        """Best first."""
        rows = []
        for family, held_out, error in self.ranks:
            model = self.models[family]
            own = model.channel.result_columns()
            settings = {k: as_cell(v) for k, v in own.items() if k not in ("", "snr_db")}
            row = {"family": family, "held_out_log_likelihood": held_out, "held_out_error": error}
            row |= {"noise_power": model.noise_power, "rotation_deg": model.rotation_deg}
            rows.append(row | {"failed_at_limit": " ".join(model.at_limit) or None} | settings)
        return rows


def fit_capture(
    recording: Recording, most: int, noise_power: float | None, seed: int
) -> CaptureFit:
    """Fit at most ``most`` samples. ``noise_power`` is that before quantisation, if known."""
    marked = recording.thinned(most, impairments.without_dropouts)
    cleaned = impairments.clean(marked, np.random.default_rng(seed))
    if noise_power is not None:
        noise_power = validation.real("noise_power", noise_power, 1e-300, 1e300)
        noise_power += 2 * cleaned.quantisation_power
    found = estimate_interference(cleaned.samples, noise_power=noise_power, rotation_deg=None)
    turn = np.exp(1j * math.radians(found.rotation_deg))
    modelled = NakagamiChannel(0, found.inr_db, found.m).draw_disturbance(_MODEL_DRAWS, seed)
    modelled *= math.sqrt(found.noise_power)
    # Measured from the fitted axes. A phase that is wrong alike in every quadrant shows best
    # with the quadrants overlaid.
    envelope, *phases = (
        float(
            scipy.stats.ks_2samp(
                view(cleaned.samples / turn), view(modelled), method="asymp"
            ).statistic
        )
        for view in (abs, np.angle, lambda z: np.angle(z**4))
    )
    analogue = _before_quantisation(found, cleaned.quantisation_power)
    nakagami = turned(NakagamiChannel(0, analogue.inr_db, analogue.m), found.rotation_deg)
    models = {"nakagami": Model(nakagami, analogue.noise_power, analogue.at_limit)}
    draws, consecutive = {"nakagami": modelled * turn}, cleaned.samples
    if recording.length > most:
        marked = recording.thinned(most, impairments.without_dropouts, most // _RUNS)
        consecutive = impairments.clean(marked, np.random.default_rng(seed)).samples
    for family in ("pulsed", "mixture"):
        model = families.FAMILIES[family](consecutive, noise_power, True, None)
        draws[family] = math.sqrt(model.noise_power) * model.channel.draw_disturbance(
            _MODEL_DRAWS, seed
        )
        models[family] = _model_before_quantisation(model, cleaned.quantisation_power)
    ranks = families.ranked(consecutive, noise_power)
    return CaptureFit(analogue, cleaned, draws, envelope, max(phases), models, ranks)


def _model_before_quantisation(model: Model, added: float) -> Model:
    noise = max(model.noise_power - 2 * added, _LEAST_NOISE * added)
    inr_db = model.channel.settings["inr_db"] + 10 * math.log10(model.noise_power / noise)
    try:
        return model._replace(channel=model.channel.replace(inr_db=inr_db), noise_power=noise)
    except InputError:
        return model._replace(at_limit=(*model.at_limit, "inr_db"))


def _before_quantisation(found: InterferenceEstimate, added: float) -> InterferenceEstimate:
    """Sheppard's correction, once for the quantiser and once for the dither."""
    noise, at_limit = found.noise_power - 2 * added, found.at_limit
    if found.noise_power_error and noise < _LEAST_NOISE * added:
        noise, at_limit = _LEAST_NOISE * added, (*at_limit, "noise_power")
    ratio = found.noise_power / noise
    inr_db = found.inr_db + 10 * math.log10(ratio)
    if inr_db > validation.DB_RANGE[1]:
        inr_db, at_limit = validation.DB_RANGE[1], (*at_limit, "inr_db")
    # An estimated floor is what makes the INR uncertain, and its relative error has grown.
    error = found.inr_db_error * (ratio if found.noise_power_error else 1)
    at_limit = tuple(dict.fromkeys(at_limit))
    return replace(found, noise_power=noise, inr_db=inr_db, inr_db_error=error, at_limit=at_limit)
