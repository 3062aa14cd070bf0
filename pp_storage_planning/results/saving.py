"""Writes a file whole or not at all."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

from pp_storage_planning.errors import InputError


def check_writable(path: Path, *, overwrite: bool) -> None:
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path} is no file in a folder that can be written to.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another path, or allow overwriting it with --force.")


def write_whole(path: Path, data: bytes, *, overwrite: bool) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        check_writable(path, overwrite=overwrite)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)
