"""``experiment=detect``: symbols and LLRs from a recording, a block at a time."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import torch

from mlg import validation
from mlg.arrays import to_numpy
from mlg.channels.base import Channel
from mlg.channels.faded import is_faded
from mlg.channels.ofdm import frame_of, require_whole_frames
from mlg.channels.rotated import rotation_of
from mlg.constellations.labelling import has_bits
from mlg.detectors import calling
from mlg.detectors.base import Detector
from mlg.detectors.calling import evaluating
from mlg.detectors.windows import windows
from mlg.files.recordings import Recording
from mlg.files.storage import atomic
from mlg.studies.beliefs import build
from mlg.studies.rows import point_columns
from mlg.validation import InputError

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
    h: str | None = None
    h_pick: str | None = None
    h_format: str | None = None


def run(config: Config, out: Run) -> None:
    constellation = components.constellation(config.constellation)
    belief = components.channel(config.channel)
    unit = math.sqrt(validation.real("noise_power", config.noise_power, 1e-60, 1e60))
    belief = belief.rotated(config.rotation_deg) if config.rotation_deg else belief
    spec = components.trained_or(config.trained, config.detector, out)
    if config.trained and rotation_of(belief):  # before build, whose note would precede the refusal
        _require_axes(spec.build(constellation, belief), belief)
    detector = build({"": spec.build}, constellation, belief).detectors[""]
    _require_axes(detector, belief)
    recording = Recording(paths.located(config.recording), config.pick, config.format)
    detector.require_link(belief)
    require_whole_frames(recording.length, frame := frame_of(belief))
    recordings = [(recording, unit), *_gains(config, recording, detector, belief)]
    outputs: dict[str, Any] = {"symbols.npy": (detector, "<i2", ())}
    if config.llr and has_bits(constellation.order):
        outputs["llr.npy"] = (detector.llr, "<f4", constellation.bits.shape[1:])

    done, energy, faded = 0, 0.0, 0.0
    with ExitStack() as stack, torch.no_grad(), evaluating(detector):
        meter, files = stack.enter_context(terminal.Meter("Detecting")), dict[str, IO[bytes]]()
        for name, (_, dtype, shape) in outputs.items():
            draft = stack.enter_context(atomic(out.folder / name))
            files[name] = stack.enter_context(draft.open("wb"))
            header = {"descr": dtype, "fortran_order": False, "shape": (recording.length, *shape)}
            np.lib.format.write_array_header_1_0(files[name], header)
        for window, kept in windows(_blocks(recordings, frame), calling.span(detector)):
            y, *h = window[:, kept]
            faded += float(h[0].abs().square().sum()) if h else len(y)
            for name, (function, dtype, _) in outputs.items():
                to_numpy(function(*window)[kept]).clip(-3e38, 3e38).astype(dtype).tofile(
                    files[name]
                )
            done, energy = done + len(y), energy + float(np.square(to_numpy(y).view(float)).sum())
            if done < recording.length:
                meter.show(done / recording.length)
        for name in outputs:
            out.path(name)

    constellation.save(out.path("constellation.csv"))
    expected = done * (1 + belief.interference_power) + faded * belief.gain**2
    excess_db = 10 * math.log10(energy / expected)
    row = point_columns(constellation.name, constellation.order, belief)
    out.results([row | {"detector": spec.name, "samples": done, "power_mismatch_db": excess_db}])
    print(f"{done} samples: wrote {' and '.join(outputs)}")
    if abs(excess_db) > 1:
        errors.note(
            f"the samples' power is {excess_db:+.1f} dB from what the settings imply; "
            "check noise_power, SNR and INR"
        )


def _require_axes(detector: Detector, belief: Channel) -> None:
    if rotation_of(belief) not in (0, rotation_of(detector.channel)) and not detector.assumed_model:
        raise InputError("a trained detector keeps the axes that it learned; drop rotation_deg")


def _gains(
    config: Config, recording: Recording, detector: Detector, belief: Channel
) -> list[tuple[Recording, float]]:
    """The recording of h with its unit, if there is one."""
    if config.h is None:
        if config.h_pick or config.h_format:
            raise InputError("h_pick and h_format describe the gains; add h=FILE")
        if is_faded(belief) or calling.needs_gains(detector):
            raise InputError("fading needs the gains; add h=FILE, with one for each sample")
        return []
    gains = Recording(paths.located(config.h), config.h_pick, config.h_format)
    if gains.length != recording.length:
        raise InputError(
            f"{config.h} holds {gains.length} gains for {recording.length} samples; give one each"
        )
    detector.require_gains()
    gains.may_be_real = True
    return [(gains, 1.0)]


def _blocks(recordings: list[tuple[Recording, float]], frame: int) -> Iterator[torch.Tensor]:
    """``[recordings, samples]``, each in its own unit, and in whole OFDM symbols."""
    units = np.array([[unit] for _, unit in recordings])
    rest = np.empty((len(recordings), 0))
    for own in zip(*(each.blocks() for each, _ in recordings), strict=True):
        block = np.hstack([rest, np.stack(own) / units])
        whole, rest = np.hsplit(block, [block.shape[1] // frame * frame])
        yield torch.from_numpy(whole)
