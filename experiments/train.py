"""``experiment=train``: train one learned detector, and measure it against exact ML."""

from functools import partial
from typing import Any

import mlg
from mlg.channels.ofdm import frame_of
from mlg.channels.pulsed import is_bursty
from mlg.constellations.labelling import has_bits
from mlg.detectors.suitability import has_regions
from mlg.plots import decision_regions
from mlg.studies.beliefs import build, ordered_for
from mlg.studies.measuring import Method
from mlg.studies.metrics import METRICS, checked, only_bounded
from mlg.studies.rows import detector_label, point_columns, title
from mlg.studies.scoring import Scoring
from mlg.validation import InputError

from .. import models
from ..models.io.exporting import require_exportable
from . import train_receiver
from .building import catalogue, components, training
from .building.training import Config
from .reporting import printing
from .running.run import Run

_SHORT_COUNT = Method(max_trials=2**20)  # a canceller is slow, and makes few errors


def run(config: Config, out: Run) -> None:
    kind = catalogue.target("model", config.model)
    if isinstance(kind, type) and issubclass(kind, mlg.nr.Receiver):
        train_receiver.run(config, out)
        return
    for key in ("slot", "link"):
        if getattr(config, key):
            raise InputError(f"{key} is for a receiver, such as model=neural_receiver; drop it")
    constellation = components.constellation(config.constellation)
    truth = components.channel(config.channel)
    spec = components.described(config.model, "model")
    metrics = checked(config.metrics)
    truth = ordered_for(truth, [spec.build], constellation, metrics)
    detector = build({"": spec.build}, constellation, truth).detectors[""]
    if detector.has_memory and config.metrics is None and has_bits(constellation.order):
        metrics.append("gmi")
    cancels = isinstance(detector, mlg.CancellingDetector)
    scoring = Scoring(["sep", *metrics], _SHORT_COUNT if cancels else Method())
    scoring.check(constellation, truth)
    if config.export:
        require_exportable(detector)
    point = point_columns(constellation.name, constellation.order, truth)
    seconds = training.fit(detector, truth, config, out, partial(_review, out, detector, truth))

    rivals: dict[str, Any] = {"ml": mlg.MLDetector}
    if frame_of(truth) > 1:
        rivals["blanking"] = mlg.BlankingDetector
    elif detector.has_memory:
        rivals["forward_backward"] = mlg.ForwardBackwardDetector
    if cancels:
        rivals |= {"message_passing": mlg.MessagePassingDetector, "wiener": mlg.WienerDetector}
        rivals["chirp"] = mlg.ChirpDetector
    if is_bursty(truth):
        rivals["clipped"] = mlg.ClippedDetector
    field = build(rivals, constellation, truth)
    entered = {spec.name: detector} | field.detectors
    rows = [point | row for row in scoring(entered, truth, config.seed)]
    rows[0] |= {"seed": config.seed, "pilots": config.pilots, "training_seconds": seconds}
    for row in (row for row in rows if row["method"] == "monte_carlo"):
        row["seed"] = config.seed
    rows = out.results(rows)
    out.labels = {spec.name: spec.label}
    labels = [detector_label(row | field.fitted, out.labels) for row in rows]
    out.interference(truth)
    if all(map(has_regions, entered.values())):
        panels = [
            (f"{label}, SEP {printing.rate(row)}", entered[row["detector"]])
            for label, row in zip(labels, rows, strict=True)
        ]
        out.figure("regions", decision_regions.side_by_side(panels, title(point)))
    out.tensorboard.hparams("", rows[0], {key: rows[0].get(key) for key in (*METRICS, "gap_to_ml")})
    printing.detectors(title(point), labels, rows, f"Trained in {seconds:.1f} s.")
    if config.export:  # last, so that a refusal loses nothing
        models.export(detector, out.path("detector.onnx"))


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
    if not has_regions(detector):
        return
    panel = (f"Step {step}, SEP {printing.rate(row)}", detector)
    out.tensorboard.figure(
        "regions_in_training", decision_regions.side_by_side([panel], "", pixels=200), step
    )
