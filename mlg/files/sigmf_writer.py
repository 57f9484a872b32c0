"""A SigMF pair, written as its samples arrive. Neither they nor the annotations stay in memory."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from mlg.arrays import Array
from mlg.files.sigmf_files import DATA, META
from mlg.files.storage import atomic

_VERSION = "1.2.0"


class Writer:
    """Annotations must come in the order of their first samples."""

    def __init__(self, data: IO[bytes], meta: IO[str]) -> None:
        self._data, self._meta, self.digest = data, meta, hashlib.sha512()
        self.annotations = 0

    def write(self, samples: Array) -> None:
        """Complex ``[channels, time]``."""
        interleaved = np.ascontiguousarray(samples.T, "<c8").data
        self._data.write(interleaved)
        self.digest.update(interleaved)

    def annotate(self, start: int, count: int, label: str) -> None:
        entry = {"core:sample_start": start, "core:sample_count": count, "core:label": label}
        self._meta.write("," * (self.annotations > 0) + f"\n  {json.dumps(entry)}")
        self.annotations += 1


@contextmanager
def writing(
    stem: Path, channels: int, fields: dict[str, Any], captures: list[dict[str, Any]]
) -> Iterator[Writer]:
    """``fields`` join the global ones. The files appear only if the block ends without an error."""
    with (
        atomic(f"{stem}{META}") as meta_draft,
        atomic(f"{stem}{DATA}") as data_draft,
        meta_draft.open("w", encoding="utf-8") as meta,
        data_draft.open("wb") as data,
    ):
        meta.write('{"annotations": [')
        yield (writer := Writer(data, meta))
        own = {"core:datatype": "cf32_le", "core:version": _VERSION, "core:num_channels": channels}
        own["core:sha512"] = writer.digest.hexdigest()
        meta.write(f'\n],\n"captures": {json.dumps(captures or [{"core:sample_start": 0}])},\n')
        meta.write(f'"global": {json.dumps(fields | own, indent=2)}}}\n')
