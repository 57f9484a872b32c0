"""``experiment=detect``: symbols and LLRs from a recording, a block at a time."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import torch

from mlg import limits
from mlg.arrays import to_numpy
from mlg.channels import replay
from mlg.channels.rotated import rotation_of
from mlg.constellations.labelling import has_bits
from mlg.detectors.base import evaluating
from mlg.detectors.windows import windows
from mlg.files.recordings import Recording
from mlg.files.storage import atomic
from mlg.limits import InputError
from mlg.studies.rows import point_columns

from .building import components
from .building.config import LinkConfig
from .running import errors, paths, terminal
from .running.run import Run


@dataclass
class Config(LinkConfig):
    detector: dict[str, Any]
    recording: str
    pick: str | None
    format: str | None
    noise_power: float
    rotation_deg: float
    trained: str | None
    llr: bool


def run(config: Config, out: Run) -> None:
    constellation = components.constellation(config.constellation)
    belief = components.channel(config.channel)
    if not replay.is_model(belief):
        raise InputError("detect needs a model of the interference; take it from experiment=fit")
    unit = math.sqrt(limits.real("noise_power", config.noise_power, 1e-60, 1e60))
    belief = belief.rotated(config.rotation_deg) if config.rotation_deg else belief
    spec = components.trained_or(config.trained, config.detector)
    detector = spec.build(constellation, belief)
    if rotation_of(belief) not in (0, rotation_of(detector.channel)):
        raise InputError("a trained detector keeps the axes that it learned; drop rotation_deg")
    recording = Recording(paths.located(config.recording), config.pick, config.format)
    outputs: dict[str, Any] = {"symbols.npy": (detector, "<i2", ())}
    if config.llr and has_bits(constellation.order):
        outputs["llr.npy"] = (detector.llr, "<f4", constellation.bits.shape[1:])

    done, energy = 0, 0.0
    with ExitStack() as stack, torch.no_grad(), evaluating(detector):
        meter, files = stack.enter_context(terminal.Meter("Detecting")), dict[str, IO[bytes]]()
        for name, (_, dtype, shape) in outputs.items():
            draft = stack.enter_context(atomic(out.folder / name))
            files[name] = stack.enter_context(draft.open("wb"))
            header = {"descr": dtype, "fortran_order": False, "shape": (recording.length, *shape)}
            np.lib.format.write_array_header_1_0(files[name], header)
        blocks = (torch.from_numpy(x.astype(np.complex128) / unit) for x in recording.blocks())
        for window, kept in windows(blocks, detector.memory_span * detector.has_memory):
            y = window[kept]
            for name, (function, dtype, _) in outputs.items():
                to_numpy(function(window)[kept]).clip(-3e38, 3e38).astype(dtype).tofile(files[name])
            done, energy = done + len(y), energy + float(np.square(to_numpy(y).view(float)).sum())
            if done < recording.length:
                meter.show(done / recording.length)
        for name in outputs:
            out.path(name)

    constellation.save(out.path("constellation.csv"))
    excess_db = 10 * math.log10(energy / done / (1 + belief.gain**2 + belief.interference_power))
    row = point_columns(constellation.name, constellation.order, belief)
    out.results([row | {"detector": spec.name, "samples": done, "power_mismatch_db": excess_db}])
    print(f"{done} samples: wrote {' and '.join(outputs)}")
    if abs(excess_db) > 1:
        errors.note(
            f"the samples' power is {excess_db:+.1f} dB from what the settings imply; "
            "check noise_power, SNR and INR"
        )
