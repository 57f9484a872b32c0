"""Train a receiver of the uplink on fresh frames, for the cross-entropy of its coded bits."""

import dataclasses
import hashlib
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from mlg import validation
from mlg.channels import replay
from mlg.channels.settings import as_cell
from mlg.channels.streams import seeded
from mlg.execution.threads import in_turn, side_by_side
from mlg.nr.dataset import Dataset, checked_links
from mlg.nr.receiver.checks import checked_llr
from mlg.nr.receiver.loop import Receiver
from mlg.nr.receiver.steps import is_built_in
from mlg.nr.slot import Slot
from mlg.nr.uplink import Uplink
from mlg.studies.uplink.study import KEYS
from mlg.validation import InputError

from ..io.rebuilding import on_slot, require_weights, restart
from .checkpoints import Identity, channel_settings, is_before_0_5, over_links
from .lightning_runner import PathLike
from .mix import pulsed_links, training_links
from .one_cycle import Changes, Epoch, OneCycle, Schedule

T = TypeVar("T")
# A receiver's ``training_defaults`` may replace any of these. A batch counts frames. Without a
# limit on the gradient's norm, a frame with a missed pulse would undo many steps.
_DEFAULTS = {"steps": 500, "batch_size": 2, "learning_rate": 5e-3, "most_gradient": 0.02}
_LARGEST_BATCH = 64
_VALIDATION_FRAMES = 8
_ANTENNAS = 2
_FRAMES = 2**30  # of the dataset, so that hardly any comes twice
_OTHER_MCSS = (0, 10, 20)  # one for each modulation, to see whether the weights depend on it


def default_links(
    receiver: Receiver, seed: int, antennas: int = _ANTENNAS, resume: PathLike | None = None
) -> list[Uplink]:
    """The mix, at every MCS if the receiver's weights and points fit them all.

    A training that version 0.4 began goes on with the mix of that version.
    """
    slots = (dataclasses.replace(receiver.slot, mcs=mcs, mcs_table=2) for mcs in _OTHER_MCSS)
    any_mcs = receiver.slot.is_standard and all(on_slot(receiver, x) is not None for x in slots)
    mix = pulsed_links if resume is not None and is_before_0_5(resume) else training_links
    return mix(receiver.slot, antennas, any_mcs, seed)


class ReceiverTraining(OneCycle):
    detector: Receiver
    epochs = 20

    def __init__(
        self,
        receiver: Receiver,
        links: Any,
        changes: Changes,
        seed: int,
        callback: Callable[[Epoch], None] | None,
    ) -> None:
        require_weights(receiver)
        usual: dict[str, Any] = _DEFAULTS | getattr(receiver, "training_defaults", {})
        for key in usual:
            validation.choice("key of training_defaults", key, _DEFAULTS)
        self.most_gradient = usual.pop("most_gradient")
        super().__init__(
            receiver, Schedule(**usual).changed(changes, _LARGEST_BATCH), seed, callback
        )
        given = checked_links(links)
        self.links = [
            dataclasses.replace(link, channel=replay.for_training(link.channel)) for link in given
        ]
        digest = hashlib.sha256(repr(self.links).encode()).hexdigest()
        of_slot = {key: as_cell(value) for key, value in receiver.slot.settings().items()}
        required = {"slot": of_slot, "links": digest}
        self.identity = Identity(required, over_links(list(map(_link_settings, given))))
        with seeded(seed):
            restart(receiver, receiver.slot)
        self._by_slot = self._on_each_slot()
        rng = np.random.default_rng([seed, 0, 1])
        # Not under the seed itself, whose frames a simulation with that seed would meet again.
        self.dataset = Dataset(self.links, _FRAMES, int(rng.integers(2**63)))
        self.validation = rng.integers(_FRAMES, size=_VALIDATION_FRAMES).tolist()
        self._learns = False

    def configure_model(self) -> None:
        """Lightning calls this before it converts the weights."""
        if self.trainer.precision.startswith("64"):
            raise InputError("trainer: the uplink's samples have single precision; drop precision")

    def on_fit_start(self) -> None:
        self._by_slot = self._on_each_slot()  # the weights may have moved to another device

    def batch_loss(self, rng: np.random.Generator) -> Tensor:
        """Each frame is made and differentiated by one thread, as it is many small operations."""
        weights = [each for each in self.detector.parameters() if each.requires_grad]

        def through(index: int) -> tuple[Tensor, Sequence[Tensor | None]]:
            loss = self._loss(index)
            if not loss.requires_grad:  # a frame without a pulse may pass no network
                return loss, [None] * len(weights)
            self._learns = True
            return loss.detach(), torch.autograd.grad(loss, weights, allow_unused=True)

        frames = rng.integers(_FRAMES, size=self.schedule.batch_size).tolist()
        total = torch.zeros((), requires_grad=True, device=self.device)
        for loss, slopes in self._run(partial(through, frame) for frame in frames):
            pairs = [(w, s) for w, s in zip(weights, slopes, strict=True) if s is not None]
            # This sum has the loss's value and its gradient.
            total = total + loss + sum(((w - w.detach()) * s.conj()).real.sum() for w, s in pairs)
        return total / len(frames)

    def validation_loss(self) -> float:
        with torch.enable_grad():  # the few frames of a short epoch may all have passed no network
            self._learns = self._learns or any(self._loss(x).requires_grad for x in self.validation)
        if not self._learns:
            raise InputError(
                f"the LLRs of {type(self.detector).__name__} have no gradient in its weights; "
                "compute them in torch, and train on links that make use of the weights"
            )
        return statistics.fmean(self._run(partial(self._loss, each) for each in self.validation))

    def _on_each_slot(self) -> dict[Slot, Receiver]:
        receivers = {}
        for slot in {link.slot for link in self.links}:
            own = self.detector if slot == self.detector.slot else on_slot(self.detector, slot)
            if own is None:
                name = type(self.detector).__name__
                raise InputError(f"the weights of {name} do not fit {slot}; train on its own slot")
            receivers[slot] = own
        return receivers

    def _run(self, jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
        on_threads = self.device.type == "cpu" and is_built_in(self.detector)
        return side_by_side(jobs) if on_threads else in_turn(jobs)

    def _loss(self, index: int) -> Tensor:
        frame, slot = self.dataset[index], self.dataset.link_of(index).slot
        # Nothing is sent in a TDD gap, so neither value of a bit is the right one there.
        is_sent = frame.h[0, :, 0, :1] != 0
        y, bits = (x[None].to(self.device) for x in (frame.y, frame.coded_bits.where(is_sent, 0.5)))
        receiver = self._by_slot[slot].train(self.detector.training)
        loss: Any = getattr(receiver, "loss", nn.BCEWithLogitsLoss())
        # A module of that name takes the LLRs, and a method takes the samples.
        given = checked_llr(receiver, slot, y) if isinstance(loss, nn.Module) else y
        value: Tensor = loss(given, bits)
        if value.ndim:
            raise InputError(f"{type(receiver).__name__}.loss must return one number")
        return value


def _link_settings(link: Uplink) -> dict[str, Any]:
    of_link = {f"link.{key}": as_cell(getattr(link, key)) for key in KEYS["link"]}
    return channel_settings(link.channel) | of_link
