"""The run folder. Files appear whole, and ``run.json`` last, once the run is complete."""

import csv
import json
import platform
import sys
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from matplotlib.figure import Figure

from mlg.experiments.board import Board
from mlg.experiments.config import BaseConfig
from mlg.plots import style
from mlg.storage import atomic

FORMAT_VERSION = 1
_PACKAGES = ("mlg", "torch", "numpy", "scipy", "numba", "hydra-core", "lightning")


class Run:
    def __init__(self, folder: Path, config: BaseConfig) -> None:
        self.folder, self.config = folder, config
        self.overrides = list(HydraConfig.get().overrides.task)
        self.board = Board(folder / "tensorboard", config.seed)

    def path(self, name: str) -> Path:
        """Where to write a file. From now on an earlier run's record no longer describes it."""
        (self.folder / "run.json").unlink(missing_ok=True)
        return self.folder / name

    def table(self, rows: list[dict[str, Any]], name: str = "results") -> None:
        with (
            atomic(self.path(f"{name}.csv")) as draft,
            draft.open("w", newline="", encoding="utf-8") as file,
        ):
            columns = list(dict.fromkeys(key for row in rows for key in row))
            writer = csv.DictWriter(file, columns, lineterminator="\n")
            writer.writeheader()
            writer.writerows({key: _inert(cell) for key, cell in row.items()} for row in rows)

    def figure(self, name: str, figure: Figure) -> None:
        for kind in ("png", "pdf"):
            with atomic(self.path(f"{name}.{kind}")) as draft:
                style.save(figure, draft, kind)
        self.board.figure(name, figure)

    def finish(self) -> None:
        record = {
            "format_version": FORMAT_VERSION,
            "experiment": self.config.experiment,
            "seed": self.config.seed,
            "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
            "overrides": self.overrides,
            "config": asdict(self.config),
        }
        with atomic(self.path("run.json")) as draft:
            draft.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        print(f"Saved in {self.folder}", file=sys.stderr)


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from reading text as a formula."""
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell
