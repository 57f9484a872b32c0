"""``experiment=train``: train one learned detector, and measure it against exact ML."""

import time
from dataclasses import dataclass
from typing import Any

import mlg
from mlg import limits, models
from mlg.experiments.building import components, points, scoring
from mlg.experiments.building.config import LinkConfig, given
from mlg.experiments.running import paths, terminal
from mlg.experiments.running.run import Run
from mlg.models.store import MODELS
from mlg.models.training import Epoch
from mlg.plots import regions
from mlg.plots.rows import only_bounded

_REVIEWS = 8  # times that SEP and regions are logged


@dataclass
class ModelConfig:
    """The keys of all models; each model's YAML file sets its own."""

    name: str
    width: int | None = None
    depth: int | None = None
    frequencies: int | None = None
    components: int | None = None
    inr_db: list[float] | None = None
    m: list[float] | None = None


@dataclass
class Config(LinkConfig):
    model: ModelConfig
    pilots: int | None
    steps: int | None
    batch_size: int | None
    learning_rate: float | None
    resume: str | None
    trainer: dict[str, Any]


def run(config: Config, out: Run) -> None:
    constellation = components.constellation(config.constellation)
    link = components.link(config.channel)
    options = given(config.model)
    name = limits.choice("model", options.pop("name"), MODELS)
    components.check_arguments(f"model={name}", MODELS[name], None, None, **options)
    detector = MODELS[name](constellation, link.belief, **options)
    label = components.constellation_name(config.constellation)
    point = points.columns(label, constellation.order, link.truth)
    reviewed, reviewing = 0, 0.0
    out.board.resuming = config.resume is not None

    with terminal.Meter("Training") as meter:

        def watch(epoch: Epoch) -> None:
            nonlocal reviewed, reviewing
            meter.show(epoch.step / epoch.steps, f"loss {epoch.loss:.4f}")
            out.board.scalar("", "loss/training", epoch.loss, epoch.step)
            out.board.scalar("", "loss/validation", epoch.validation_loss, epoch.step)
            if _REVIEWS * epoch.step // epoch.steps > reviewed:
                reviewed, began = _REVIEWS * epoch.step // epoch.steps, time.perf_counter()
                _review(out, detector, link.truth, epoch.step)
                reviewing += time.perf_counter() - began

        began = time.perf_counter()
        models.train(
            detector,
            link.source,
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
    exact = link.believing(mlg.MLDetector, constellation)
    scores = scoring.score({name: detector, "ml": exact}, link.truth, seed=config.seed)
    rows = [point | row for row in scores]
    rows[0] |= {"seed": config.seed, "pilots": config.pilots, "training_seconds": seconds}
    if rows[1]["method"] == "monte_carlo":
        rows[1]["seed"] = config.seed
    out.table(rows)
    labels = [name, link.label("ml", "Exact ML")]
    panels = [
        (f"{label}, SEP {terminal.rate(row)}", each)
        for label, row, each in zip(labels, rows, (detector, exact), strict=True)
    ]
    out.figure("regions", regions.side_by_side(panels, points.title(point)))
    out.board.hparams("", rows[0], {key: rows[0][key] for key in ("sep", "gap_to_ml", "ber")})
    terminal.detectors(points.title(point), labels, rows, f"Trained in {seconds:.1f} s.")


def _review(out: Run, detector: mlg.Detector, truth: mlg.Channel, step: int) -> None:
    """For the user's eyes only: nothing measured here steers training."""
    rough = scoring.MethodConfig(tol=2e-2, target_errors=2000, max_trials=200_000)
    (row,) = scoring.score({"": detector}, truth, rough)
    if not only_bounded(row):
        out.board.scalar("", "validation/sep", row["sep"], step)
    else:
        out.board.scalar("", "validation/sep_upper_bound", row["sep_high"], step)
    if row["gap_to_ml"] is not None:
        out.board.scalar("", "validation/gap_to_ml_percent", 100 * row["gap_to_ml"], step)
    panel = (f"Step {step}, SEP {terminal.rate(row)}", detector)
    out.board.figure("regions_in_training", regions.side_by_side([panel], "", pixels=200), step)
