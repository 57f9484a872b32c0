"""``experiment=fit``: the models that best fit a recording, and how well they do."""

import math
import shlex
from dataclasses import dataclass

from mlg import validation
from mlg.files.recordings import Recording
from mlg.fitting.captures import CaptureFit, fit_capture
from mlg.fitting.impairments import Cleaned
from mlg.fitting.model import Model
from mlg.plots import fits

from .building.config import BaseConfig
from .running import paths, terminal
from .running.run import Run

_LABELS = {"nakagami": "Nakagami", "pulsed": "Pulsed Nakagami", "mixture": "Gaussian mixture"}
_UNCERTAIN_FLOOR = 0.1  # relative standard error


@dataclass
class Config(BaseConfig):
    recording: str
    pick: str | None
    format: str | None
    noise_power: float | None
    max_samples: int


def run(config: Config, out: Run) -> None:
    most = validation.integer("max_samples", config.max_samples, 100, 2**24)
    recording = Recording(paths.located(config.recording), config.pick, config.format)
    fit = fit_capture(recording, most, config.noise_power, config.seed)
    name = recording.path.name
    out.table([{"recording": name} | fit.row()])
    out.table(fit.family_rows(), "families")
    modelled = {_LABELS[family]: draws for family, draws in fit.modelled.items()}
    heading = f"{name}: {_LABELS[fit.ranks[0].family]} fits best"
    out.figure("fit", fits.histograms(fit.cleaned.samples, modelled, heading))
    _print_estimates(f"Nakagami fit of {name}, {len(fit.cleaned.samples)} samples", fit)
    print("", *_treatment(fit.cleaned), sep="\n")
    _print_verdict(fit)
    _print_families(fit)
    _print_next_steps(config, fit)


def _print_estimates(title: str, fit: CaptureFit) -> None:
    found = fit.estimate

    def line(label: str, name: str, form: str) -> list[str]:
        if name in found.at_limit:
            return [label, "at its limit", ""]
        error = getattr(found, f"{name}_error")
        shown = "given" if error == 0 else f"{error:.2g}" if math.isfinite(error) else "unknown"
        return [label, format(getattr(found, name), form), shown]

    body = [
        line("m", "m", ".4g"),
        line("INR (dB)", "inr_db", ".2f"),
        ["interference power", f"{fit.interference_power:.4g}", ""],
        line("noise power", "noise_power", ".4g"),
        line("rotation (degrees)", "rotation_deg", ".2f"),
    ]
    note = "Standard errors hold for independent samples that follow the model."
    terminal.table(title, ["", "estimate", "±"], body, note)


def _treatment(cleaned: Cleaned) -> list[str]:
    dropouts = f"left out {100 * cleaned.dropped:.3g} % of the samples, which were zero or held"
    offset = f"removed {cleaned.offset:.3g}"
    steps = (
        f"steps of {cleaned.step:.4g}; its noise power, {cleaned.quantisation_power:.3g}, is "
        "allowed for, and is no part of the noise power above"
    )
    lines = [
        f"Dropouts: {dropouts if cleaned.dropped else 'none found'}.",
        f"DC offset: {offset if cleaned.offset else 'none found'}.",
        f"Quantisation: {steps if cleaned.step else 'none found'}.",
    ]
    if cleaned.clipped:
        lines.append(f"Clipping: {100 * cleaned.clipped:.2g} % of the samples, kept as they are.")
    return lines


def _print_verdict(fit: CaptureFit) -> None:
    found = fit.estimate
    gaps = f"{fit.envelope_distance:.3f} in envelope, {fit.phase_distance:.3f} in phase"
    verdict = "good" if fit.good else "POOR"
    print(f"\nNakagami is a {verdict} fit: KS distance {gaps} (limit {fit.allowed_distance:.3f}).")
    if found.at_limit:
        names = " and ".join(found.at_limit)
        print(f"The fit FAILED: {names} ended on a limit, so there is no Nakagami model to use.")
    if "m" not in found.at_limit and found.noise_power_error > _UNCERTAIN_FLOOR * found.noise_power:
        print("The noise floor, and so the INR, is uncertain. If you know it, set noise_power.")


def _print_families(fit: CaptureFit) -> None:
    body, top = [], max(rank.held_out for rank in fit.ranks)
    for family, held_out, error in fit.ranks:
        model = fit.models[family]
        failed = f"failed: {' and '.join(model.at_limit)} on a limit"
        shown = failed if model.at_limit else " ".join(_overrides(model, 0)).replace("channel.", "")
        body.append([_LABELS[family], f"{held_out - top:.4f}", f"{error:.4f}", shown])
    note = "Log-likelihood in nats a sample, below the highest. A tie goes to the simpler family."
    terminal.table("Families, best first", ["", "held out", "±", "fit"], body, note)


def _overrides(model: Model, shift_db: float) -> list[str]:
    settings = model.channel.settings
    words = ["channel=gaussian_mixture"] * ("weights" in settings)
    words.append(f"channel.inr_db={settings['inr_db'] + shift_db:.2f}")
    for key in ("m", "duty", "length", "weights", "powers"):
        if isinstance(value := settings.get(key), tuple):
            words.append(f"channel.{key}=[{','.join(f'{x:.4g}' for x in value)}]")
        elif value is not None:
            words.append(f"channel.{key}={value:.5g}")
    return words + ["channel.phase=uniform"] * (settings.get("phase") == "uniform")


def _print_next_steps(config: Config, fit: CaptureFit) -> None:
    keys = {"path": config.recording, "pick": config.pick, "format": config.format}
    words = [f"channel.{key}={paths.quoted(text)}" for key, text in keys.items() if text]
    advice = "" if fit.good else "  # prefer this"
    print(f"\nThe capture itself:    mlg channel=recorded {shlex.join(words)}{advice}")
    if (best := fit.models[fit.ranks[0].family]).at_limit:
        return
    print(f"The fitted model:      mlg sweep.axis=snr_db {shlex.join(_overrides(best, 0))}")
    # A detector meets the quantisation noise too.
    floor = best.noise_power + fit.cleaned.quantisation_power
    levels = shlex.join(_overrides(best, 10 * math.log10(best.noise_power / floor)))
    units = f"noise_power={floor:.4g} rotation_deg={best.rotation_deg:.2f}"
    print(f"For experiment=detect: {levels} {units}")
