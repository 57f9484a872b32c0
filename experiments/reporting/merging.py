"""The finished runs under some folders, merged, and what is missing there."""

import contextlib
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from mlg.studies.measuring import Method
from mlg.studies.rows import DESIGNS, Row, as_shown, column_of, grouped
from mlg.studies.sweep import default_axis
from mlg.validation import InputError

from ..running import records
from .gains import with_merged_gains

# The config under these keys is in the columns already.
_IN_COLUMNS = (
    *("experiment", "seed", "channel", "belief", "constellation", "constellations"),
    *("detectors", "sweep", "pilots", "metrics"),
    *("slot", "link", "receivers", "transmissions"),
)
_IN_COLUMNS_OF = {
    "conformance": ("mcs", "prbs", "antennas"),
    "radar_benchmark": (
        *("scenarios", "antennas", "pulse_inr_db"),
        *("echo_doppler_hz", "burst_duty", "mcs"),
    ),
}
_WITHOUT_RATES = ("report", "paper", "fit", "detect", "clean", "decode")
# These tables are read, or follow from results.csv.
_COVERED = ("results.csv", "best_mcs.csv", "gains.csv", "leaderboard.csv")
_NUMBER = re.compile(r"((?:(?<==)-)?\d+(?:\.\d+)?(?:e[+-]?\d+)?)", re.ASCII)
_FILE_KEYS = (".path", ".pick", ".format", ".train_fraction")


class MergedRuns:
    """Every finished run under some folders, and what is missing, failed or damaged there.

    ``only`` keeps to the jobs with these overrides, and leaves out what earlier sweeps made.
    """

    def __init__(self, folders: list[Path], only: list[list[str]] | None = None) -> None:
        self._only = None if only is None else set(map(frozenset, only))
        self.problems: list[str] = []
        self.records: dict[Path, dict[str, Any]] = {}
        self._root = Path(os.path.commonpath(folders)) if folders else Path()
        tables, at_best = {}, {}
        for path in self._find(folders, records.RUN):
            with self._noting():
                record = records.read(path, "experiment", "seed", "config", "overrides")
                # Beside a failure, a finished run is from before the settings or inputs changed.
                if not self._wanted(record) or path.with_name(records.FAILURE).exists():
                    continue
                if "best_mcs.csv" in record.get("files", ()):
                    at_best[path.parent] = records.read_results(path.parent, record, "best_mcs")
                if record["experiment"] not in _WITHOUT_RATES:
                    tables[path.parent] = records.read_results(path.parent, record)
                if record["experiment"] != "report":
                    self.records[path.parent] = record
        self._account(folders)
        settings = {folder: _settings(self.records[folder]) for folder in tables}
        for folder, own in settings.items():
            _name_bit_order(own, tables[folder])
        keys = dict.fromkeys(key for own in settings.values() for key in own)
        self.varied = [
            k for k in keys if len({own[k] for own in settings.values() if k in own}) > 1
        ]
        self.rows: list[Row] = []
        self.at_best_mcs: list[Row] = []
        self.swept: dict[str, str] = {}  # by run, the axis along which its rows lie
        for folder, table in tables.items():
            record = self.records[folder]
            head = {"run": self._name(folder), "experiment": record["experiment"]}
            if record["experiment"] in ("compare", "uplink"):
                default = default_axis(table[0]["inr_db"]) if "detector" in table[0] else "snr_db"
                axis = record["config"]["sweep"]["axis"] or default
                column = column_of(re.sub(r"^(channel|slot|link)\.", "", axis))
                self.swept[head["run"]] = axis if axis in table[0] else column
            tail = {"seed": record["seed"]} | {k: settings[folder].get(k) for k in self.varied}
            for merged, rows in ((self.rows, table), (self.at_best_mcs, at_best.get(folder, []))):
                merged += [head | x | {k: v for k, v in tail.items() if k not in x} for x in rows]
        self.configs = {self._name(folder): self.records[folder]["config"] for folder in tables}
        self.rows = with_merged_gains(self.rows, self.configs, self.swept)

    def confidence(self, row: Row) -> float:
        """The level of the intervals in a row's run."""
        config = self.configs[row["run"]]
        method = config.get("method") or {}
        return float(config.get("confidence") or method.get("confidence") or Method.confidence)

    def left_out(self, reported: Collection[str]) -> list[str]:
        """What finished, and yet is in no table of a report that shows the ``reported`` runs."""
        found = []
        for folder, record in self.records.items():
            name = self._name(folder)
            if name not in reported:
                kind = record["experiment"]
                found.append(f"left out: {name}, a run of {kind} that has none of these metrics")
                continue
            others = [x for x in record.get("files", ()) if x not in _COVERED]
            found += [f"left out: {name}/{x}" for x in others if records.is_table(folder / x)]
        return found

    def labels(self) -> dict[str, str]:
        """Those that the runs gave their detectors, unless two would then look the same."""
        given: dict[str, str] = {}
        for record in self.records.values():
            given |= record.get("labels", {})
        names = dict.fromkeys(str(as_shown(row)["detector"]) for row in self.rows)
        own = {name: given.get(name, _short(name)) for name in names}
        for fallback in (_short, str):
            counts = Counter(own.values())
            own = {name: x if counts[x] == 1 else fallback(name) for name, x in own.items()}
        shown = {name: label for name, label in own.items() if label != name}
        has_designs = any(row["experiment"].startswith("design") for row in self.rows)
        return DESIGNS | shown if has_designs else shown

    def distinct(self, rows: list[Row]) -> list[Row]:
        """Some of the rows, with those that a varied setting left unchanged given once, without it.

        That takes other rows of the same runs that did change, as a model's do beside exact ML's.
        """
        results = [k for k in dict.fromkeys(k for row in rows for k in row) if k != "run"]
        results = [key for key in results if key not in self.varied]
        by_run = {
            own[0]["run"]: tuple(row.get(key) for row in own for key in results)
            for own in grouped(rows, ["run"])
        }
        kept: list[Row] = []
        for alike in grouped(rows, results):
            if len({by_run[row["run"]] for row in alike}) > 1:
                moot = {k: None for k in self.varied if len({row.get(k) for row in alike}) > 1}
                alike = [alike[0] | moot]
            kept += alike
        places = {run: place for place, run in enumerate(by_run)}
        return sorted(map(as_shown, kept), key=lambda row: places[row["run"]])

    def _account(self, folders: list[Path]) -> None:
        """Name the jobs that failed, and those that a sweep planned but never finished."""
        settled = [(folder, record["overrides"]) for folder, record in self.records.items()]
        for path in self._find(folders, records.FAILURE):
            with self._noting():
                failure = records.read(path, "overrides", "error")
                if not self._wanted(failure):
                    continue
                self.problems.append(f"failed: {self._name(path.parent)}: {failure['error']}")
                settled.append((path.parent, failure["overrides"]))
        planned = set()
        for path in self._find(folders, records.SWEEP):
            done = {frozenset(words) for folder, words in settled if path.parent in folder.parents}
            with self._noting():
                for job in records.read(path, "jobs")["jobs"]:
                    planned.add(path.parent / job["name"])
                    if frozenset(job["overrides"]) not in done:
                        self.problems.append(f"missing: {self._name(path.parent / job['name'])}")
        if self._only is None:
            self._name_unfinished(folders, planned)

    def _name_unfinished(self, folders: list[Path], planned: set[Path]) -> None:
        for name in ("results.csv", "checkpoint.ckpt", records.UNFINISHED):
            for folder in (path.parent for path in self._find(folders, name)):
                known = any(
                    (folder / f).exists() for f in (records.RUN, records.FAILURE, records.SWEEP)
                )
                problem = f"missing: {self._name(folder)} did not finish"
                if not known and folder not in planned and problem not in self.problems:
                    self.problems.append(problem)

    def _wanted(self, record: dict[str, Any]) -> bool:
        return self._only is None or frozenset(record["overrides"]) in self._only

    def _name(self, folder: Path) -> str:
        return folder.name if folder == self._root else folder.relative_to(self._root).as_posix()

    @staticmethod
    def _find(folders: list[Path], name: str) -> list[Path]:
        return sorted({path for folder in folders for path in folder.rglob(name)}, key=_natural)

    @contextlib.contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            self.problems.append(f"unreadable: {error}")


def _short(name: str) -> str:
    """A trained detector by its file's name. If that is ``detector.pt``, its folder tells more."""
    path = Path(name)
    if path.suffix != ".pt":
        return name
    return (path.stem == "detector" and path.parent.name) or path.stem


def _name_bit_order(settings: dict[str, Any], rows: list[Row]) -> None:
    """Every coded run gets a value, so that runs with different orders never share a curve."""
    if any("bit_order" in row for row in rows):
        given = settings.get("code.bit_order", "label order")  # before 0.3 there was no such key
        settings["code.bit_order"] = given or "strongest first"


def _natural(path: Path) -> list[list[Any]]:
    """A key that sorts the numbers in names by value: terms=5 before terms=10."""
    pieces = (_NUMBER.split(name) for name in path.parts)
    return [[float(x) if k % 2 else x for k, x in enumerate(own)] + [0.0] for own in pieces]


def _settings(record: dict[str, Any]) -> dict[str, Any]:
    in_columns = _IN_COLUMNS_OF.get(record["experiment"], ())
    return {key: x for key, x in _flat(record["config"]).items() if key not in in_columns}


def _flat(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Settings by their dotted keys, less those that results already have as columns."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        shown = not prefix and key in _IN_COLUMNS
        if isinstance(value, dict):
            inner = _flat(value, f"{prefix}{key}.")
            flat |= {k: v for k, v in inner.items() if not shown or k.endswith(_FILE_KEYS)}
        elif not shown and key not in ("label", "_target_", "name"):
            flat[prefix + key] = str(value) if isinstance(value, list) else value
    return flat
