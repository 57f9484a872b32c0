"""From config to the library's objects."""

import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import mlg
from mlg import limits
from mlg.experiments.building.config import ChannelConfig, ConstellationConfig, given
from mlg.experiments.building.link import Link
from mlg.experiments.running import paths
from mlg.files.recordings import Recording
from mlg.limits import InputError

SHAPES = {"qam": "QAM", "psk": "PSK", "pam": "PAM", "apsk": "APSK", "hexagonal": "hexagonal"}
CHANNELS: dict[str, type[mlg.Channel]] = {
    "nakagami": mlg.NakagamiChannel,
    "constant_amplitude": mlg.ConstantAmplitudeChannel,
    "awgn": mlg.AWGNChannel,
    "recorded": mlg.RecordedChannel,
}
_MOST_RECORDED = 2**22  # samples; a longer capture is thinned


def constellation(config: ConstellationConfig) -> mlg.Constellation:
    if (name := limits.choice("constellation", str(config.name), [*SHAPES, "file"])) != "file":
        made: mlg.Constellation = getattr(mlg.Constellation, name)(config.order)
        return made
    made = mlg.Constellation.load(paths.located(config.path or ""))
    if config.order not in (None, made.order):
        raise InputError(f"{config.path} has {made.order} points; drop constellation.order")
    return made


def constellation_name(config: ConstellationConfig) -> str:
    return Path(config.path or "").stem if config.name == "file" else str(config.name)


def channel(config: ChannelConfig, **changes: float) -> mlg.Channel:
    """A channel with a density."""
    settings = given(config)
    settings.update(changes)
    name = limits.choice("channel", settings.pop("name"), CHANNELS)
    if name == "recorded":
        raise InputError("this experiment needs a density; use the model from experiment=fit")
    check_arguments(f"channel={name}", CHANNELS[name], **settings)
    return CHANNELS[name](**settings)


def link(config: ChannelConfig) -> Link:
    if config.name != "recorded":
        truth = channel(config)
        return Link(truth, truth)
    if config.m is not None or config.phase is not None:
        raise InputError("channel=recorded has no m or phase; they are fitted to the capture")
    recording = Recording(paths.located(config.path or ""), config.pick, config.format)
    samples = recording.thinned(_MOST_RECORDED)
    cut = round(len(samples) * limits.real("train_fraction", config.train_fraction, 0.05, 0.95))
    # A guard between the stretches, so that correlation does not carry one into the other.
    stretches = samples[cut + len(samples) // 100 :], samples[:cut]
    if min(map(np.count_nonzero, stretches)) < 100:
        raise InputError(
            f"{config.path}: training and test each need 100 samples that are not zero"
        )
    levels: Any = config.snr_db, config.inr_db
    truth, source = (mlg.RecordedChannel(each, *levels) for each in stretches)
    test, training = (np.mean(abs(each.astype(np.complex128)) ** 2) for each in stretches)
    return Link(truth, source, source_db=10 * math.log10(training / test)).at()


def check_arguments(what: str, maker: Callable[..., Any], /, *args: Any, **options: Any) -> None:
    try:
        inspect.signature(maker).bind(*args, **options)
    except TypeError as error:
        raise InputError(f"{what}: {error}; check its keys") from None
