"""Writes files whole or not at all."""

from __future__ import annotations

import os
import shutil
import uuid
from pathlib import Path

from pp_storage_planning.errors import InputError


def as_path(given: object) -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"path must be the name of a file, not {given!r}.")
    return Path(given).expanduser()


def check_writable(path: Path, *, overwrite: bool, new_folder: bool = False) -> None:
    """With `new_folder`, the file's own folder need not exist yet."""
    folder = path.parent.parent if new_folder and not os.path.lexists(path.parent) else path.parent
    if os.path.isdir(path) or not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(f"{path} is no file in a folder that can be written to.")
    if os.path.exists(path) and not overwrite:
        raise InputError(
            f"{path} exists. Choose another path, or allow overwriting it with --force."
        )
    if os.path.exists(path) and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"{path} is read-only, or no ordinary file.")


def write_whole(files: dict[Path, bytes], *, overwrite: bool = True) -> None:
    """No file is replaced until all are on the disk."""
    drafts: dict[Path, Path] = {}
    try:
        for path, data in files.items():
            check_writable(path, overwrite=overwrite, new_folder=True)
            path.parent.mkdir(exist_ok=True)
            target = path.resolve()  # a link stays a link
            drafts[target] = target.with_name(f".{uuid.uuid4().hex}.part")
            with drafts[target].open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, drafts[target])
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def checked_file(given: object) -> Path:
    check_writable(path := as_path(given), overwrite=True)
    return path
