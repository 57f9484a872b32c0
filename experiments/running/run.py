"""The run folder. Files appear whole, and ``run.json`` last, once the run is complete."""

import platform
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import mlg
from mlg import plots
from mlg.arrays import Array
from mlg.channels.pulsed import is_bursty
from mlg.channels.stages import source_of
from mlg.execution.workers import in_workers
from mlg.files.storage import atomic
from mlg.plots import style
from mlg.validation import InputError

from ..building.config import BaseConfig
from . import errors, records
from .earlier import EarlierFiles
from .progress import Progress
from .tensorboard_log import TensorBoardLog

_PACKAGES = ("torch", "numpy", "scipy", "numba", "hydra-core", "lightning")


class Run:
    def __init__(
        self, folder: Path, config: BaseConfig, overrides: list[str], fingerprint: str = ""
    ) -> None:
        self.folder, self.config = folder, config
        self.overrides, self.fingerprint = overrides, fingerprint
        self.tensorboard = TensorBoardLog(folder / "tensorboard", config.seed, overrides)
        self.progress = Progress(folder, fingerprint, self._unfinished, self._named_channel)
        self.labels: dict[str, str] = {}  # of its detectors, so that a report can use them too
        self._files: set[str] = set()
        self._earlier = EarlierFiles(folder, config.experiment)

    def overrode(self, key: str) -> bool:
        return any(override.lstrip("+").startswith(f"{key}=") for override in self.overrides)

    def overrode_within(self, group: str) -> list[str]:
        """The keys on the command line that choose this group's option, or lie in it."""
        keys = (override.lstrip("+").partition("=")[0] for override in self.overrides)
        return [key for key in keys if key == group or key.startswith(f"{group}.")]

    def unused(self, group: str, reason: str) -> None:
        """Say so, if the command line sets it or any key in it."""
        for key in self.overrode_within(group):
            errors.note(f"{key} has no effect {reason}")

    def path(self, name: str) -> Path:
        """Where to write a file. From now on an earlier run's record no longer describes it."""
        (self.folder / records.RUN).unlink(missing_ok=True)
        self._files.add(name)
        return self.folder / name

    def table(self, rows: list[dict[str, Any]], name: str = "results") -> None:
        if name == "results":
            self.progress.listed = None  # partial results must not replace the whole ones
        records.write_table(self.path(f"{name}.csv"), rows)

    def results(self, rows: list[dict[str, Any]], name: str = "results") -> list[dict[str, Any]]:
        """Write and return rows of results."""
        self.table(rows := self._named_channel(rows), name)
        return rows

    def text(self, name: str, content: str) -> None:
        with atomic(self.path(name)) as draft:
            draft.write_text(content, encoding="utf-8")

    def figure(self, name: str, figure: Figure) -> None:
        self.figures({name: lambda: figure})

    def figures(self, makers: Mapping[str, Callable[[], Figure]]) -> None:
        """Drawn and saved side by side."""
        files = {name: [self.path(f"{name}.{kind}") for kind in ("png", "pdf")] for name in makers}

        def saved(name: str) -> Array:
            figure = makers[name]()
            for path in files[name]:
                with atomic(path) as draft:
                    style.save(figure, draft, path.suffix[1:])
            return style.pixels(figure)

        images = in_workers([partial(saved, name) for name in makers])
        for name, pixels in zip(makers, images, strict=True):
            self.tensorboard.image(name, pixels)

    def interference(self, channel: mlg.Channel) -> None:
        """For bursts that no formula describes, such as a radar's or a capture's."""
        if is_bursty(channel) and not source_of(channel).has_density:
            self.figure("interference", plots.interference(channel, seed=self.config.seed))

    def reuse(self) -> bool:
        """Adopt the run already in the folder, if it is complete and had the same inputs."""
        try:
            record = records.read(self.folder / records.RUN, "fingerprint", "files")
            if "results.csv" in record["files"]:
                records.read_results(self.folder, record)
        except InputError:
            return False
        whole = all((self.folder / name).is_file() for name in record["files"])
        if whole and record["fingerprint"] == self.fingerprint:
            self._seal(record)
            return True
        return False

    def finish(self) -> None:
        versions = {"python": platform.python_version(), "mlg": mlg.__version__}
        versions |= {package: version(package) for package in _PACKAGES}
        record = self._so_far() | {"versions": versions, "labels": self.labels}
        for name in (x for x in ("results", "best_mcs") if f"{x}.csv" in self._files):
            record[f"{name}_checksum"] = records.checksum(self.folder / f"{name}.csv")
        self._earlier.remove_outdated(self._files)
        self._seal(record | {"fingerprint": self.fingerprint, "files": sorted(self._files)})
        print(f"Saved in {self.folder}", file=sys.stderr)

    def _named_channel(self, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """The channel goes by the name of its YAML file."""
        names, channel = [], getattr(self.config, "channel", None)
        while channel:
            names.append(channel["name"])
            channel = channel.get("plus")
        return [row | {"channel": "+".join(names)} for row in rows] if names else rows

    def _so_far(self) -> dict[str, Any]:
        record = {"experiment": self.config.experiment, "seed": self.config.seed}
        return record | {"config": asdict(self.config), "overrides": self.overrides}

    def _unfinished(self) -> dict[str, Any]:
        return self._so_far() | self._earlier.for_record()

    def _seal(self, record: dict[str, Any]) -> None:
        self.progress.unmark()
        records.write(self.folder / records.RUN, record | {"overrides": self.overrides})
        (self.folder / records.FAILURE).unlink(missing_ok=True)
        self.progress.discard()
        for draft in self.folder.glob(".*.????????.tmp"):  # left by a run that was killed
            draft.unlink()
