"""Train a receiver of the uplink on fresh frames, for the cross-entropy of its coded bits."""

import dataclasses
import hashlib
import statistics
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mlg.channels import replay
from mlg.channels.settings import as_cell
from mlg.channels.streams import seeded
from mlg.execution.threads import in_turn, side_by_side
from mlg.nr.receiver.checks import checked_llr
from mlg.nr.receiver.loop import Receiver
from mlg.nr.receiver.steps import is_built_in
from mlg.nr.slot import Slot
from mlg.nr.uplink import Frame, Uplink, require_plain_samples
from mlg.studies.uplink.study import KEYS
from mlg.validation import InputError

from ..io.rebuilding import on_slot, require_weights, restart
from .checkpoints import Identity, channel_settings, over_links
from .mix import training_links
from .one_cycle import Changes, Epoch, OneCycle, Schedule

_SCHEDULE = Schedule(steps=500, batch_size=2, learning_rate=5e-3)  # a batch counts frames
_LARGEST_BATCH = 64
_VALIDATION_FRAMES = 8
_ANTENNAS = 2
_ROWS = 2**20  # a frame's row decides where in its ranges a radar is
_OTHER_MCSS = (0, 10, 20)  # one for each modulation, to see whether the weights depend on it


def default_links(receiver: Receiver, seed: int, antennas: int = _ANTENNAS) -> list[Uplink]:
    """The mix of radars, at every MCS if the receiver's weights and points fit them all."""
    slots = (dataclasses.replace(receiver.slot, mcs=mcs, mcs_table=2) for mcs in _OTHER_MCSS)
    any_mcs = receiver.slot.is_standard and all(on_slot(receiver, x) is not None for x in slots)
    return training_links(receiver.slot, antennas, any_mcs, seed)


class ReceiverTraining(OneCycle):
    detector: Receiver
    epochs = 20
    most_gradient = 0.02  # a frame with a missed pulse would otherwise undo many steps

    def __init__(
        self,
        receiver: Receiver,
        links: Any,
        changes: Changes,
        seed: int,
        callback: Callable[[Epoch], None] | None,
    ) -> None:
        require_weights(receiver)
        super().__init__(receiver, _SCHEDULE.changed(changes, _LARGEST_BATCH), seed, callback)
        given = default_links(receiver, seed) if links is None else _checked(links)
        self.links = [
            dataclasses.replace(link, channel=replay.for_training(link.channel)) for link in given
        ]
        digest = hashlib.sha256(repr(self.links).encode()).hexdigest()
        of_slot = {key: as_cell(value) for key, value in receiver.slot.settings().items()}
        required = {"slot": of_slot, "links": digest}
        self.identity = Identity(required, over_links(list(map(_link_settings, given))))
        with seeded(seed):
            restart(receiver, receiver.slot)
        self._by_slot = {slot: self._for_slot(slot) for slot in {link.slot for link in self.links}}
        rng = np.random.default_rng([seed, 0, 1])
        self.validation = [self._frame(rng) for _ in range(_VALIDATION_FRAMES)]
        self._learns = False
        self._run = side_by_side if is_built_in(receiver) else in_turn

    def on_fit_start(self) -> None:
        if self.device.type != "cpu":
            raise InputError("trainer: the uplink runs on the CPU; set accelerator=cpu")

    def batch_loss(self, rng: np.random.Generator) -> Tensor:
        """Each frame is made and differentiated by one thread, as it is many small operations."""
        weights = [each for each in self.detector.parameters() if each.requires_grad]

        def through(frame: Frame) -> tuple[Tensor, Sequence[Tensor | None]]:
            loss = self._loss(frame)
            if not loss.requires_grad:  # a frame without a pulse may pass no network
                return loss, [None] * len(weights)
            self._learns = True
            return loss.detach(), torch.autograd.grad(loss, weights, allow_unused=True)

        frames = [self._frame(rng) for _ in range(self.schedule.batch_size)]
        total = torch.zeros((), requires_grad=True)
        for loss, slopes in self._run(partial(through, frame) for frame in frames):
            pairs = [(w, s) for w, s in zip(weights, slopes, strict=True) if s is not None]
            # This sum has the loss's value and its gradient.
            total = total + loss + sum(((w - w.detach()) * s.conj()).real.sum() for w, s in pairs)
        return total / len(frames)

    def validation_loss(self) -> float:
        if not self._learns:
            raise InputError(
                f"the LLRs of {type(self.detector).__name__} have no gradient in its weights; "
                "compute them in torch, and train on links that make use of the weights"
            )
        return statistics.fmean(self._run(partial(self._loss, each) for each in self.validation))

    def _for_slot(self, slot: Slot) -> Receiver:
        receiver = self.detector if slot == self.detector.slot else on_slot(self.detector, slot)
        if receiver is None:
            name = type(self.detector).__name__
            raise InputError(f"the weights of {name} do not fit {slot}; train on its own slot")
        return receiver

    def _frame(self, rng: np.random.Generator) -> Frame:
        link = self.links[rng.integers(len(self.links))]
        return Frame(link, int(rng.integers(2**63)), int(rng.integers(_ROWS)))

    def _loss(self, frame: Frame) -> Tensor:
        slot = frame.link.slot
        y = frame.received()[None]
        bits = torch.from_numpy(slot.code.encode(frame.bits, rv=0)).float()[None]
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


def _checked(links: Any) -> list[Uplink]:
    listed = list(links) if isinstance(links, Sequence) else [links]
    if not listed or not all(isinstance(each, Uplink) for each in listed):
        raise InputError("a receiver trains on an mlg.nr.Uplink, or on a list of them")
    for link in listed:
        require_plain_samples(link)
    return listed
