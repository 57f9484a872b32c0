"""The uplink's receivers by name, and the learned ones that the command trains once."""

from typing import Any

import mlg
from benchmarks.helpers.publishing import RUNS, ran
from mlg import models, nr
from mlg.nr.receiver.steps import COVARIANCES

DETECTORS = {"cai": mlg.CAIDetector, "mlg": mlg.MLGDetector, "ml": mlg.MLDetector}


def receiver(name: str, slot: nr.Slot) -> nr.Receiver:
    """By its name in a command."""
    if name == "pretrained":
        shipped: nr.Receiver = models.pretrained("neural_receiver", slot=slot)
        return shipped
    if name in DETECTORS:
        return nr.Receiver(slot, demapper=DETECTORS[name])
    return nr.Receiver(slot, name) if name in COVARIANCES else nr.Receiver(slot, "symbol", name)


def training_seconds(model: str, seed: int = 0) -> float:
    rows = ran(f"{model}_{seed}", "experiment=train", f"model={model}", f"seed={seed}")
    return float(rows[0]["training_seconds"])


def trained(model: str, slot: nr.Slot, seed: int = 0) -> Any:
    training_seconds(model, seed)
    return models.load(RUNS / f"{model}_{seed}" / "detector.pt", slot=slot)
