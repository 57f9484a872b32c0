"""``experiment=train``: train one learned detector, and measure it against exact ML."""

import time
from dataclasses import dataclass
from typing import Any

import mlg
from mlg.plots import decision_regions
from mlg.studies.link import Link
from mlg.studies.metrics import only_bounded
from mlg.studies.rows import detector_label, title
from mlg.studies.scoring import Method, Scoring

from .. import models
from ..models.training import Epoch
from .building import components
from .building.config import LinkConfig
from .reporting import printing
from .running import paths, terminal
from .running.run import Run

_REVIEWS = 8  # times that SEP and regions are logged


@dataclass
class Config(LinkConfig):
    model: dict[str, Any]  # its keys are those of the model's constructor
    pilots: int | None
    steps: int | None
    batch_size: int | None
    learning_rate: float | None
    resume: str | None
    trainer: dict[str, Any]


def run(config: Config, out: Run) -> None:
    constellation = components.constellation(config.constellation)
    link, spec = (
        Link(components.channel(config.channel)),
        components.described(config.model, "model"),
    )
    detector = link.unturned(spec.build, constellation)
    point = link.columns(constellation.name, constellation.order)
    reviewed, reviewing = 0, 0.0
    out.tensorboard.resuming = config.resume is not None

    with terminal.Meter("Training") as meter:

        def watch(epoch: Epoch) -> None:
            nonlocal reviewed, reviewing
            meter.show(epoch.step / epoch.steps, f"loss {epoch.loss:.4f}")
            out.tensorboard.scalar("", "loss/training", epoch.loss, epoch.step)
            out.tensorboard.scalar("", "loss/validation", epoch.validation_loss, epoch.step)
            if _REVIEWS * epoch.step // epoch.steps > reviewed:
                reviewed, began = _REVIEWS * epoch.step // epoch.steps, time.perf_counter()
                _review(out, detector, link.truth, epoch.step)
                reviewing += time.perf_counter() - began

        began = time.perf_counter()
        models.train(
            detector,
            link.truth,
            pilots=config.pilots,
            seed=config.seed,
            steps=config.steps,
            batch_size=config.batch_size,
            learning_rate=config.learning_rate,
            checkpoint=out.folder / "checkpoint.ckpt",
            resume=config.resume and paths.located(config.resume),
            trainer=config.trainer,
            callback=watch,
        )
        seconds = time.perf_counter() - began - reviewing

    models.save(detector, out.path("detector.pt"))
    exact = link.build(mlg.MLDetector, constellation)
    scores = Scoring()({spec.name: detector, "ml": exact}, link.truth, config.seed)
    rows = [point | row for row in scores]
    rows[0] |= {"seed": config.seed, "pilots": config.pilots, "training_seconds": seconds}
    if rows[1]["method"] == "monte_carlo":
        rows[1]["seed"] = config.seed
    rows = out.results(rows)
    labels = [spec.label, detector_label(rows[1] | link.fit_columns())]
    panels = [
        (f"{label}, SEP {printing.rate(row)}", each)
        for label, row, each in zip(labels, rows, (detector, exact), strict=True)
    ]
    out.figure("regions", decision_regions.side_by_side(panels, title(point)))
    out.tensorboard.hparams("", rows[0], {key: rows[0][key] for key in ("sep", "gap_to_ml", "ber")})
    printing.detectors(title(point), labels, rows, f"Trained in {seconds:.1f} s.")


def _review(out: Run, detector: mlg.Detector, truth: mlg.Channel, step: int) -> None:
    """For the user's eyes only: nothing measured here steers training."""
    rough = Method(tol=2e-2, target_errors=2000, max_trials=200_000)
    (row,) = Scoring(method=rough)({"": detector}, truth)
    if not only_bounded(row):
        out.tensorboard.scalar("", "validation/sep", row["sep"], step)
    else:
        out.tensorboard.scalar("", "validation/sep_upper_bound", row["sep_high"], step)
    if row["gap_to_ml"] is not None:
        out.tensorboard.scalar("", "validation/gap_to_ml_percent", 100 * row["gap_to_ml"], step)
    panel = (f"Step {step}, SEP {printing.rate(row)}", detector)
    out.tensorboard.figure(
        "regions_in_training", decision_regions.side_by_side([panel], "", pixels=200), step
    )
