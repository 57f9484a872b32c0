"""``experiment=fit``: the Nakagami model that best fits a recording, and how well it does."""

import math
import shlex
from dataclasses import asdict, dataclass

import numpy as np
from scipy.stats import ks_2samp

import mlg
from mlg import limits
from mlg.experiments.building.config import BaseConfig
from mlg.experiments.running import terminal
from mlg.experiments.running.run import Run
from mlg.files.recordings import Recording
from mlg.plots import fits

_MODEL_DRAWS = 2**20
_POOR = 0.02  # the largest gap between distribution functions, beyond sampling noise


@dataclass
class Config(BaseConfig):
    recording: str
    pick: str | None
    noise_power: float | None
    max_samples: int


def run(config: Config, out: Run) -> None:
    most = limits.integer("max_samples", config.max_samples, 100, 2**24)
    recording = Recording(config.recording, config.pick)
    samples = recording.thinned(most).astype(np.complex128)
    found = mlg.estimate_interference(samples, noise_power=config.noise_power, rotation_deg=None)
    turn = np.exp(1j * math.radians(found.rotation_deg))
    # Measured from the fitted axes, where the model's phase law is stated.
    samples /= turn
    modelled = found.channel(0)._draw(_MODEL_DRAWS, config.seed) * math.sqrt(found.noise_power)
    envelope, phase = (
        float(ks_2samp(view(samples), view(modelled), method="asymp").statistic)
        for view in (abs, np.angle)
    )
    # A phase that is wrong alike in every quadrant shows best with the quadrants overlaid.
    folded = ks_2samp(np.angle(samples**4), np.angle(modelled**4), method="asymp")
    phase = max(phase, float(folded.statistic))
    allowed = _POOR + 1.95 / math.sqrt(len(samples))
    poor = max(envelope, phase) > allowed
    power = found.noise_power * 10 ** (found.inr_db / 10)

    row = {"recording": recording.path.name, "samples": len(samples), **asdict(found)}
    row |= {"interference_power": power, "envelope_distance": envelope, "phase_distance": phase}
    out.table([row | {"fit": "poor" if poor else "good"}])
    title = f"{recording.path.name}: m = {found.m:.3g}, INR {found.inr_db:.1f} dB"
    out.figure("fit", fits.histograms(samples * turn, modelled * turn, title))
    body = [
        ["m", f"{found.m:.4g}", _error(found.m_error)],
        ["INR (dB)", f"{found.inr_db:.2f}", _error(found.inr_db_error)],
        ["interference power", f"{power:.4g}", ""],
        ["noise power", f"{found.noise_power:.4g}", _error(found.noise_power_error)],
        ["rotation (degrees)", f"{found.rotation_deg:.2f}", _error(found.rotation_deg_error)],
    ]
    note = "Standard errors hold for independent samples that follow the model."
    terminal.table(
        f"{recording.path.name}, {len(samples)} samples", ["", "estimate", "±"], body, note
    )
    gaps = f"KS distance {envelope:.3f} in envelope, {phase:.3f} in phase (limit {allowed:.3f})"
    print(f"\nNakagami is a {'POOR' if poor else 'good'} fit: {gaps}.")
    if not 1.001 * limits.M_RANGE[0] < found.m < limits.M_RANGE[1] / 1.001:
        print("m is at the end of its supported range, so its standard error means little.")
    if found.noise_power_error > 0.1 * found.noise_power:
        print("The noise floor, and so the INR, is uncertain. If you know it, set noise_power.")
    model = f"channel.inr_db={found.inr_db:.2f} channel.m={found.m:.4g}"
    pick = "" if config.pick is None else f" channel.pick={config.pick}"
    path = shlex.quote(f'channel.path="{config.recording}"')
    print(f"\nThe fitted model:      mlg sweep.axis=snr_db {model}")
    print(f"The capture itself:    mlg channel=recorded {path}{pick}" + "  (prefer this)" * poor)
    units = f"noise_power={found.noise_power:.4g} rotation_deg={found.rotation_deg:.2f}"
    print(f"For experiment=detect: {model} {units}")


def _error(value: float) -> str:
    return "given" if value == 0 else f"{value:.2g}" if math.isfinite(value) else "unknown"
