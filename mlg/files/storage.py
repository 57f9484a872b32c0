"""Files: written whole or not at all, named safely, and decoded as people save them."""

import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mlg.validation import InputError

_LFS_POINTER = re.compile(r"version https://(git-lfs|hawser)\.github\.com/spec/")
_POINTER_BYTES = 256


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces ``path`` if the block ends without an error."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def refuse_lfs_pointer(path: str | os.PathLike[str], name: str = "it") -> None:
    """A clone without Git LFS has a few lines of text in place of each large file."""
    if not os.path.isfile(path):
        return
    with suppress(OSError), open(path, "rb") as file:
        if _LFS_POINTER.match(decode(file.read(_POINTER_BYTES)).lstrip()):
            raise InputError(
                f"{name} is a Git LFS pointer, not the data; run git lfs pull in its repository"
            )


def plain_name(text: str) -> str:
    """``text`` as one short folder name. Different texts give different names."""
    plain = re.sub(r"[^\w.,=+-]+|^\.", "_", text)[:100]
    return plain if plain == text else f"{plain}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def decode(data: bytes) -> str:
    """Text as editors and spreadsheets save it: UTF-8, UTF-16 or UTF-32, or a Windows code page."""
    # json's detection also knows the wide encodings without their byte-order mark.
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
