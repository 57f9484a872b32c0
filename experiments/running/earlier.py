"""What an earlier run left in the folder, and which of it a new run makes out of date."""

import contextlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from mlg.validation import InputError

from . import errors, records

_FIGURES_AND_TEXTS = (".png", ".pdf", ".md", ".tex")


class EarlierFiles:
    """Read before a run begins. An interrupted run passes them on in its own record."""

    def __init__(self, folder: Path, experiment: str) -> None:
        self._folder, self._experiment = folder, experiment
        self._written_by: dict[str, str] = {}  # the experiment, by the file's name
        with contextlib.suppress(InputError, TypeError, ValueError):
            self._written_by |= records.read(folder / records.UNFINISHED, "earlier")["earlier"]
        with contextlib.suppress(InputError, TypeError):
            record = records.read(folder / records.RUN, "experiment", "files")
            self._written_by |= dict.fromkeys(record["files"], record["experiment"])

    def for_record(self) -> dict[str, Any]:
        return {"earlier": self._written_by} if self._written_by else {}

    def remove_outdated(self, written: Collection[str]) -> None:
        """The same experiment's tables and figures go. Whatever else remains is named.

        A model, a design or a recording stays, since it may be an input, and took long to make.
        """
        remaining = []
        for path in sorted(self._folder.glob("*")):
            if path.name in written or path.name not in self._written_by:
                continue
            is_result = path.suffix in _FIGURES_AND_TEXTS or records.is_table(path)
            if is_result and self._written_by[path.name] == self._experiment:
                path.unlink()
            else:
                remaining.append(path.name)
        if remaining:
            errors.note(f"{', '.join(remaining)} in this folder came from an earlier run")
