"""SigMF: a pair of files, or an archive of such pairs.

The ``sigmf`` package's own reader mixes up the recordings of an archive, inflates a compressed one
in memory, and puts the centre of 8-bit unsigned samples at 128.
"""

import json
import posixpath
import tarfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from mlg import validation
from mlg.files import samples
from mlg.files.samples import Opener, Stream
from mlg.files.storage import decode
from mlg.validation import InputError

META, DATA = ".sigmf-meta", ".sigmf-data"
_MAX_META_BYTES = 2**28
_LASTING = {
    f"core:{key}"
    for key in ("sample_rate", "author", "license", "hw", "geolocation", "frequency", "datetime")
}


def metadata_for(path: Path) -> Path:
    """The metadata of a recording that is named by either file, or by their stem."""
    return Path(str(path).removesuffix(META).removesuffix(DATA) + META)


def data_for(meta: Path) -> Path:
    return meta.parent / _data_name(meta.name, _metadata(samples.opener(meta)))


def description(meta: Path | None) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The global fields and the captures that stay true of a processed copy of a recording."""
    metadata = _metadata(samples.opener(meta)) if meta else {"global": {}, "captures": []}
    fields, offset = _lasting(metadata["global"]), _count(metadata["global"], "offset")
    if "core:sample_rate" in fields:
        try:
            fields["core:sample_rate"] = float(fields["core:sample_rate"])
        except (TypeError, ValueError):
            raise InputError(f"{meta}: core:sample_rate must be a number; correct it") from None
    captures = [
        _lasting(each) | {"core:sample_start": max(_count(each, "sample_start") - offset, 0)}
        for each in metadata["captures"]
    ]
    return fields, captures


def _lasting(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if key in _LASTING and value is not None}


def pair(meta: Path) -> list[Stream]:
    if not meta.is_file():
        raise InputError(f"{meta.name} is missing; keep both SigMF files together")
    metadata = _metadata(samples.opener(meta))
    if not (data := meta.parent / _data_name(meta.name, metadata)).is_file():
        raise InputError(f"{data.name} is missing; keep both SigMF files together")
    return _channels(metadata, samples.opener(data), data.stat().st_size)


def archive(path: Path) -> dict[str, list[Stream]]:
    """The channels of each recording in a tar or zip archive. Nothing is extracted."""
    with _archive(path) as (sizes, member):
        # macOS adds a hidden ._ twin of each file.
        metas = [n for n in sizes if n.endswith(META) and not Path(n).name.startswith("._")]
        described = {name: _metadata(partial(member, name)) for name in metas}
    if not metas:
        raise InputError(f"the archive holds no {META} file")
    short = len({Path(name).name for name in metas}) == len(metas)
    found = {}
    for name, metadata in described.items():
        folder, own = posixpath.split(name)
        if (data := posixpath.join(folder, _data_name(own, metadata))) not in sizes:
            raise InputError(f"{data} is missing from the archive")
        channels = _channels(metadata, partial(_member, path, data), sizes[data])
        found[(own if short else name).removesuffix(META)] = channels
    return found


@contextmanager
def _archive(path: Path) -> Iterator[tuple[dict[str, int], Callable[[str], Any]]]:
    """The size of each file in it, and a function that opens one."""
    try:
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as zipped:
                yield {each.filename: each.file_size for each in zipped.infolist()}, zipped.open
            return
        with tarfile.open(path) as tar:
            sizes = {each.name: each.size for each in tar if each.isfile()}
            while tar.fileobj.read(2**20):  # a compressed stream's checksum is at its very end
                pass
            yield sizes, tar.extractfile
    except (InputError, FileNotFoundError, PermissionError):
        raise
    except Exception:  # each compression has errors of its own
        raise InputError("the archive is truncated or damaged; copy it again") from None


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with _archive(path) as (_, member), member(name) as file:
        yield file


def _metadata(source: Opener) -> dict[str, Any]:
    with source() as file:
        content = file.read(_MAX_META_BYTES + 1)
    if len(content) > _MAX_META_BYTES:
        raise InputError("its SigMF metadata is over 256 MB, which is the limit")
    try:
        found = json.loads(decode(content))  # editors add byte-order marks
        lists = {key: list(map(dict, found.get(key) or [])) for key in ("captures", "annotations")}
        return {"global": dict(found["global"]), **lists}
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"the SigMF metadata is truncated or damaged ({error!r})") from None


def _data_name(meta: str, metadata: dict[str, Any]) -> str:
    return str(metadata["global"].get("core:dataset") or meta.removesuffix(META) + DATA)


def _channels(metadata: dict[str, Any], source: Opener, size: int) -> list[Stream]:
    fields, captures = metadata["global"], metadata["captures"]
    header, *later = [_count(each, "header_bytes") for each in captures] or [0]
    if any(later):
        raise InputError("it has headers between its captures; save the samples alone")
    if header and not fields.get("core:dataset"):
        raise InputError(
            "SigMF allows core:header_bytes only with core:dataset; name the data file there, "
            "or remove the header"
        )
    if "core:datatype" not in fields:
        raise InputError("the SigMF metadata has no core:datatype; add it")
    kind = samples.component(str(fields["core:datatype"]).strip())
    count = fields.get("core:num_channels", 1)
    count = validation.integer("core:num_channels", count, 1, samples.MAX_CHANNELS)
    size -= header + _count(fields, "trailing_bytes")
    checksum = str(fields.get("core:sha512") or "")
    streams = samples.interleaved(source, kind, header, size, count, checksum)
    # Sample indices are absolute, and the file starts at the offset.
    ends = (_count(a, "sample_start") + _count(a, "sample_count") for a in metadata["annotations"])
    if max(ends, default=0) - _count(fields, "offset") > streams[0].length:
        raise InputError("the data end before the last annotation; the recording is truncated")
    frequencies = [each["core:frequency"] for each in captures if "core:frequency" in each]
    if len(set(map(repr, frequencies))) > 1:
        warnings.warn("captures at different frequencies are read as one stream", stacklevel=2)
    # The specification has the frequency in each capture, but some programs write it once for all.
    centre_hz = frequencies[0] if frequencies else fields.get("core:frequency")
    rate_hz = fields.get("core:sample_rate")
    return [each._replace(rate_hz=rate_hz, centre_hz=centre_hz) for each in streams]


def _count(fields: dict[str, Any], key: str) -> int:
    return validation.integer(f"core:{key}", fields.get(f"core:{key}") or 0, 0)
