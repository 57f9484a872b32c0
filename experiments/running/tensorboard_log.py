"""TensorBoard. Each series is a run of its own, so that curves with one tag overlay."""

import contextlib
import math
import re
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter, summary

from mlg.arrays import Array
from mlg.files.storage import plain_name
from mlg.plots import style
from mlg.studies.metrics import METRICS, only_bounded, present
from mlg.studies.rows import further_settings, text

# Steps are integers, so they count thousandths: TensorBoard shows −2.5 dB as −2.5k.
_STEPS_PER_UNIT = 1000
_SETTINGS = (
    *("scenario", "constellation", "order", "channel", "phase", "snr_db", "inr_db", "m"),
    *("detector", "receiver", "method", "pilots", "seed"),
)
# Columns of the hparams table that hold only text, by the last part of their key.
_TEXT = {
    *("experiment", "scenario", "constellation", "channel", "phase", "detector", "receiver"),
    *("model", "method", "objective", "fading", "axis", "shape", "path"),
    *("constellations", "detectors", "receivers", "metrics"),
}
_FLATTENED = ("channel", "code", "method", "slot", "link")  # rows have their keys without the group


class TensorBoardLog:
    def __init__(self, folder: Path, seed: int, overrides: list[str]) -> None:
        self._folder = folder
        self._writers: dict[str, Any] = {}
        self.resuming = False
        # Whatever a sweep varies must be a column of the hparams table.
        self._settings: dict[str, Any] = {"seed": seed}
        for key, _, typed in (word.lstrip("+").partition("=") for word in overrides):
            if key.rpartition(".")[2] not in _SETTINGS:
                self._settings[key] = re.sub(r"\\(\W)", r"\1", typed)  # a sweep escapes marks
                with contextlib.suppress(ValueError):
                    self._settings[key] = float(typed)

    def scalar(self, series: str, tag: str, value: float, step: int) -> None:
        self._writer(series).add_scalar(tag, value, step)

    def curve(self, series: str, rows: list[dict[str, Any]], axis: str) -> None:
        """Metrics along an axis. Error rates are logarithms, which fit single precision."""
        named = any(isinstance(row[axis], str) or math.isinf(row[axis]) for row in rows)
        for index, row in enumerate(rows):
            place = index if named else row[axis]
            step, tag = round(place * _STEPS_PER_UNIT), f"vs_{axis}_x{_STEPS_PER_UNIT}"
            for rate in present([row]):
                if METRICS[rate].more_is_better:
                    self.scalar(series, f"{tag}/{rate}", row[rate], step)
                    continue
                name = f"{rate}_high" if only_bounded(row, rate) else rate
                shown = name.replace("high", "upper_bound")
                self.scalar(series, f"{tag}/log10_{shown}", math.log10(row[name]), step)
            if row.get("gap_to_ml") is not None:
                self.scalar(series, f"{tag}/gap_to_ml_percent", 100 * row["gap_to_ml"], step)

    def search_step(self, series: str, objective: str, value: float, milliseconds: int) -> None:
        if METRICS[objective].more_is_better:
            self.scalar(series, f"design/{objective}_vs_ms", value, milliseconds)
        elif value > 0:
            self.scalar(series, f"design/log10_{objective}_vs_ms", math.log10(value), milliseconds)

    def hparams(self, series: str, row: dict[str, Any], metrics: dict[str, Any]) -> None:
        """A line of the hparams table: what a row of results was run with, and how it did."""
        keys = (*_SETTINGS, *further_settings(row))
        settings = {key: row[key] for key in keys if row.get(key) is not None}
        known = {f"{group}.{key}" for key in keys if key in row for group in _FLATTENED}
        typed = {key: value for key, value in self._settings.items() if key not in known}
        tagged = {f"summary/{name}": value for name, value in metrics.items() if value is not None}
        # Not the experiment summary: TensorBoard would take every run's columns from one of those.
        columns = dict(_of_one_type(key, value) for key, value in (typed | settings).items())
        _, *session = summary.hparams(columns, tagged)
        for part in session:
            self._writer(series).file_writer.add_summary(part)
        for tag, value in tagged.items():
            self.scalar(series, tag, value, 0)

    def figure(self, tag: str, figure: Figure, step: int = 0, series: str = "") -> None:
        self.image(tag, style.pixels(figure), step, series)

    def image(self, tag: str, pixels: Array, step: int = 0, series: str = "") -> None:
        self._writer(series).add_image(tag, pixels, step, dataformats="HWC")

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()

    def _writer(self, series: str) -> Any:
        if not self._writers and not self.resuming:
            # An earlier run's curves in this folder would be joined to the new ones.
            for stale in self._folder.rglob("events.out.tfevents.*"):
                stale.unlink()
        if series not in self._writers:
            self._writers[series] = SummaryWriter(
                str(self._folder / plain_name(series)), flush_secs=5
            )
        return self._writers[series]


def _of_one_type(key: str, value: Any) -> tuple[str, float | str]:
    """A column and its value. TensorBoard cannot sort a column that mixes numbers with text.

    Many keys take either, as a radar's width takes a range. Other runs may share the table, so the
    type must follow from the column's name alone.
    """
    if key.rpartition(".")[2] in _TEXT:
        return key, text(value)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and math.isfinite(value):  # the table's JSON has no infinity
        return key, value
    return f"{key} (text)", text(value)
