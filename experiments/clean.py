"""``experiment=clean``: a recording without its pulses, written as SigMF a piece at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from mlg import validation
from mlg.arrays import Array, power, to_numpy
from mlg.cancellers.cleaning import Piece, cleaned_pieces, piece_size
from mlg.files import sigmf_files
from mlg.files.recordings import Recording, companions, metadata_of
from mlg.files.sigmf_writer import writing
from mlg.plots import waveforms
from mlg.validation import InputError

from .building import components
from .building.config import BaseConfig
from .running import errors, paths, terminal
from .running.run import Run

_STEM = "cleaned"
_SHOWN_PULSES = 4  # the figure spans at most this many of the longest pulse


@dataclass
class Config(BaseConfig):
    recording: str
    pick: Any  # one signal, or a list of antennas
    format: str | None
    canceller: dict[str, Any]
    longest_pulse: int
    sample_rate_mhz: float | None


def run(config: Config, out: Run) -> None:
    canceller, picks = components.canceller(config.canceller), config.pick
    piece_size(config.longest_pulse)
    path, picks = paths.located(config.recording), picks if isinstance(picks, list) else [picks]
    antennas = [Recording(path, pick, config.format) for pick in picks]
    if len({each.length for each in antennas}) != 1:
        raise InputError("pick must list one or more signals of the same length")
    outputs = [out.folder / f"{_STEM}{end}" for end in (sigmf_files.META, sigmf_files.DATA)]
    if {x.resolve() for x in outputs} & {x.resolve() for x in companions(antennas[0].path)}:
        raise InputError(f"the result would overwrite {config.recording}; choose another folder")
    fields, captures = _description(config, antennas[0])

    done, energies, strongest = 0, np.zeros(2), -1.0
    with (
        terminal.Meter("Cleaning") as meter,
        writing(out.folder / _STEM, len(antennas), fields, captures) as writer,
    ):
        for piece in cleaned_pieces(_blocks(antennas), canceller, config.longest_pulse):
            writer.write(to_numpy(piece.after))
            for start, stop in piece.pulses.tolist():
                writer.annotate(start, stop - start, "pulse")
            levels = [power(each[0].to(torch.complex128)) for each in (piece.before, piece.after)]
            energies += [float(each.sum()) for each in levels]
            if (peak := float(levels[0].max())) > strongest:
                start, excerpt = _around(piece, int(levels[0].argmax()), config.longest_pulse)
                strongest, shown = peak, (done + start, excerpt)
            done += piece.after.shape[1]
            if done < antennas[0].length:
                meter.show(done / antennas[0].length)
        for each in outputs:
            out.path(each.name)

    removed_db = 10 * math.log10(energies[0] / energies[1]) if energies[1] else math.inf
    row = {"canceller": config.canceller["name"], "samples": done, "antennas": len(antennas)}
    out.table([row | {"pulses": writer.annotations, "power_reduction_db": removed_db}])
    rate_mhz = fields.get("core:sample_rate", 0) / 1e6 or None
    out.figure("spectrograms", waveforms.before_and_after(*shown, rate_mhz))
    print(f"{done} samples, {writer.annotations} pulses: the power fell by {removed_db:.1f} dB")
    if not writer.annotations:
        errors.note(
            "no pulse was found. Pulses must rise above the signal, and fill under half the time. "
            f"If they last over {2 * config.longest_pulse} samples, raise longest_pulse"
        )


def _description(
    config: Config, recording: Recording
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The global fields and the captures of the result."""
    fields, captures = sigmf_files.description(metadata_of(recording.path))
    if config.sample_rate_mhz is not None:
        rate_mhz = validation.real("sample_rate_mhz", config.sample_rate_mhz, 1e-9, 1e6)
        if not math.isclose(own := fields.get("core:sample_rate", 1e6 * rate_mhz), 1e6 * rate_mhz):
            errors.note(f"sample_rate_mhz replaces the recording's own {own / 1e6:g} MHz")
        fields["core:sample_rate"] = 1e6 * rate_mhz
    made = f"{recording.path.name}, cleaned by mlg's canceller {config.canceller['name']}"
    return fields | {"core:description": made}, captures


def _blocks(antennas: list[Recording]) -> Iterator[torch.Tensor]:
    for own in zip(*(each.blocks() for each in antennas), strict=True):
        yield torch.from_numpy(np.stack(own))


def _around(piece: Piece, place: int, longest: int) -> tuple[int, Array]:
    """The first antenna's samples before and after, near that place, and where they start."""
    start = max(place - _SHOWN_PULSES * longest // 2, 0)
    both = torch.stack([piece.before[0], piece.after[0]])
    return start, to_numpy(both[:, start : start + _SHOWN_PULSES * longest]).astype(np.complex128)
