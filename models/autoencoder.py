"""Constellation design end to end: trainable mapper → channel → differentiable receiver."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from mlg import validation
from mlg.arrays import Floats, to_numpy
from mlg.channels.streams import seeded
from mlg.constellations.constellation import Constellation
from mlg.search.constraints import normalised
from mlg.search.posing import DesignedFor, Links, posed
from mlg.search.problem import as_array
from mlg.search.refinement import POLISH_FROM, polish
from mlg.search.search import Design, Search, Step
from mlg.search.starts import standard_shapes
from mlg.search.surrogate import Surrogate
from mlg.search.uplink import UplinkProblem
from mlg.validation import InputError

from .detectors.classifier import MLPDetector
from .training.checkpoints import Identity, channel_settings, over_links
from .training.lightning_runner import PathLike, fit

_START_HEAT = 3.0
_TORCH_COST, _NETWORK_COST = 4, 16  # against the compiled loss


@dataclass(frozen=True, repr=False)
class AutoencoderDesign(Design):
    """``receiver`` is the jointly trained network, with the points it was trained for."""

    receiver: MLPDetector | None = None


class Autoencoder(LightningModule):
    """Several mappers side by side. An epoch anneals them all; the next restarts from the best."""

    def __init__(
        self, search: Search, seed: int, restarts: int, steps: int, loss: str, network: bool
    ) -> None:
        super().__init__()
        self.search, self.seed, self.steps = search, seed, steps
        self.cross_entropy = loss == "cross_entropy"
        self.surrogate = Surrogate(search.problem)
        self.mapper = nn.Parameter(torch.zeros(restarts, search.problem.order, 2))
        self.receiver = None
        if network:
            channel = self.surrogate.nodes[0].channel
            self.receiver = MLPDetector(Constellation(as_array(search.problem.lattice)), channel)
            self.receiver.scale.fill_(math.sqrt(1 + channel.gain**2 + channel.interference_power))
        # Single precision would lose small error rates, and crawl through their gradients.
        self.double()
        self.plain = not (network or self.cross_entropy)

    def forward(self, heat: float) -> Tensor:
        """Each mapper's log loss, with the penalties of the constraints."""
        points = self.mapper / (2 * self.mapper.square().mean((1, 2), keepdim=True)).sqrt()
        values = to_numpy(points)
        loss = _known(points, *self.search.problem.constraints.penalty(values))
        cost = len(points) * self.surrogate.cost
        if self.plain and points.is_cpu:
            self.search.spend(cost)
            return loss + _known(points, *self.surrogate(values, heat)).log()
        self.search.spend(cost * (_TORCH_COST if self.receiver is None else _NETWORK_COST))
        if self.search.problem.objective == "gmi":
            self.surrogate(values)  # it sets the scale of the LLRs
        logits = None if self.receiver is None else self.receiver.logits
        return loss + self.surrogate.loss(points, heat, logits, self.cross_entropy).log()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        groups: list[dict[str, Any]] = [{"params": [self.mapper], "betas": (0.8, 0.9)}]
        if self.receiver is not None:
            groups.append({"params": self.receiver.parameters()})
        return torch.optim.Adam(groups)

    def on_train_epoch_start(self) -> None:
        search, count = self.search, len(self.mapper)
        self.rng = np.random.default_rng([self.seed, self.current_epoch])
        if self.receiver is not None and self.current_epoch:
            return  # the network has learned these points, so it carries on from them
        first = [] if search.start is None else [search.start]
        first += standard_shapes(search.problem) if self.plain else []
        starts = first[count * self.current_epoch :][:count]
        starts += [search.archive.propose(self.rng) for _ in range(count - len(starts))]
        self.mapper.data.copy_(torch.from_numpy(np.stack(starts)))
        self.trainer.optimizers[0].state.pop(self.mapper, None)

    def training_step(self, step: int) -> Tensor:
        # With a network there is one long annealing, in place of one an epoch.
        done = step / self.steps if self.receiver is None else min(self.search.progress, 1.0)
        rates = 0.2 * self.search.problem.spacing, 5e-3
        if self.receiver is not None:
            rates = rates[0] / 20, rates[1]
        for group, rate in zip(self.trainer.optimizers[0].param_groups, rates, strict=False):
            group["lr"] = rate * (1 - done) ** 2
        self.surrogate.shift(self.rng)  # so that each step is an unbiased sample of the channel
        # At large orders, one epoch can outlast a time budget.
        self.trainer.should_stop |= bool(self.search.seconds) and self._finished
        return self.forward(_START_HEAT ** (1 - done)).sum()

    def end_epoch(self) -> None:
        self.surrogate.shift()
        with torch.no_grad():
            values = self.forward(1.0).tolist()
        for value, points in zip(values, self.points(), strict=True):
            self.search.consider(value, points)
        self.trainer.should_stop |= self._finished

    @property
    def _finished(self) -> bool:
        return self.search.progress >= (POLISH_FROM if self.plain else 1)

    def points(self) -> Floats:
        return normalised(to_numpy(self.mapper))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["search"] = self.search.state()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.search.restore(checkpoint["search"])
        self.trainer.should_stop = self._finished


def _known(points: Tensor, value: Floats, slope: Floats) -> Tensor:
    """Enter a value and gradient that were computed outside torch into the graph."""
    change = (points - points.detach()) * torch.from_numpy(slope).to(points)
    return torch.from_numpy(value).to(points) + change.sum((1, 2))


def design_autoencoder(
    order: int,
    channel: Links,
    detector: DesignedFor = None,
    *,
    start: Constellation | None = None,
    objective: str = "sep",
    min_distance: float | None = None,
    max_papr_db: float | None = None,
    seed: int = 0,
    effort: float = 1.0,
    seconds: float | None = None,
    loss: str = "sep",
    receiver: str = "detector",
    restarts: int = 6,
    steps: int = 50,
    checkpoint: PathLike | None = None,
    resume: PathLike | None = None,
    trainer: dict[str, Any] | None = None,
    callback: Callable[[Step], None] | None = None,
) -> AutoencoderDesign:
    """Design points by training a mapper. ``mlg.design_de`` describes the shared arguments.

    Args:
        loss: ``"sep"`` for the objective with annealed soft decisions, or ``"cross_entropy"``.
        receiver: ``"detector"``, or ``"network"`` for an MLP that is trained with the mapper.
        restarts: the number of mappers that train at once. With a network, there is only one.
        steps: the number of Adam steps in an epoch.
        checkpoint: a file to write after each epoch. ``resume`` continues from such a file.
        trainer: arguments for Lightning's ``Trainer``, such as ``accelerator``.
    """
    validation.choice("loss", loss, ("sep", "cross_entropy"))
    network = validation.choice("receiver", receiver, ("detector", "network")) == "network"
    restarts = 1 if network else validation.integer("restarts", restarts, 1, 1024)
    steps, seed = validation.integer("steps", steps, 1), validation.seed(seed)
    problem = posed(order, channel, detector, min_distance, objective, max_papr_db, seed)
    if objective != "sep" and (network or loss != "sep"):
        raise InputError(f"objective={objective} sets the loss and the receiver; drop those two")
    if network and len(problem.channels) > 1:
        raise InputError("a network receiver is trained for one operating point; give one channel")
    on_uplink = isinstance(problem, UplinkProblem)
    if network and on_uplink:
        raise InputError("a design for the uplink goes through its receiver; drop receiver=network")
    search = Search(problem, start, effort, seconds, callback)
    with seeded(seed):
        module = Autoencoder(search, seed, restarts, steps, loss, network)
    required = {
        "detector": repr([problem.detector(problem.lattice, each) for each in problem.channels]),
        "start": None if search.start is None else search.start.tolist(),
        "min_distance": problem.min_distance,
        "settings": [seed, loss, receiver, restarts, steps],
        # None is also what older checkpoints hold for these.
        "objective": None if objective == "sep" else objective,
        "max_papr_db": max_papr_db,
        "uplink": repr([problem.links, problem.receiver]) if on_uplink else None,
    }
    identity = Identity(required, over_links(list(map(channel_settings, problem.channels))))

    def method() -> None:
        if search.seconds and module.plain and not search.history:
            search.offer(problem.fallback)  # a time budget must know what an evaluation costs
        fit(module, identity, steps, checkpoint, resume, trainer)
        search.begin_refinement()
        # Polishing descends the detector's SEP, which would undo what another loss or receiver did.
        if module.plain:
            polish(search)

    design = search.run(method)
    if module.receiver is not None:
        module.receiver.float().constellation = Constellation(module.points()[0])
    return AutoencoderDesign(**vars(design), receiver=module.receiver)
