"""A plan as one zip file of JSON and CSV."""

from __future__ import annotations

import io
import json
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any, TypeVar

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.containers import ZIP, checked_start, damage_as_input_error
from pp_storage_planning.files.form import Form
from pp_storage_planning.grid.outline import Outline
from pp_storage_planning.methods import BY_NAME
from pp_storage_planning.operation.validation import GridState, Validation
from pp_storage_planning.options import Battery, Economics, Limits, Siting, UpgradeCosts
from pp_storage_planning.results.stored_values import Packer, Unpacker
from pp_storage_planning.scenarios.settings import Scenarios

FORMAT, CONTENT, MANIFEST = 1, "pp_storage_planning plan", "plan.json"
# The names of these classes and of their fields are part of the format. No other class is ever made from a file.
RECORDS = (
    Validation,
    GridState,
    Outline,
    Battery,
    Economics,
    UpgradeCosts,
    Limits,
    Siting,
    Scenarios,
)
PACKAGES = (
    "pp-storage-planning",
    "pandapower",
    "numpy",
    "scipy",
    "pandas",
    "cvxpy",
    "clarabel",
    "highspy",
)
A_PLAN = "a saved plan"

Saved = TypeVar("Saved")


@cache
def versions() -> dict[str, str]:
    found = {"python": python_version()}
    for name in PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found


def archived(plan: Any) -> bytes:
    packer, buffer = Packer([type(plan), *RECORDS, *BY_NAME.values()]), io.BytesIO()
    manifest = {"content": CONTENT, "format": FORMAT, "plan": packer.pack(plan)}
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in {
            MANIFEST: json.dumps(manifest, indent=1, allow_nan=False),
            **packer.files,
        }.items():
            archive.writestr(
                zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED
            )  # undated, so one plan is one file
    return buffer.getvalue()


def unarchived(path: Path, kind: type[Saved], form: Form) -> Saved:
    if checked_start(path, form, A_PLAN) != ZIP:
        raise InputError("This is no saved plan, which is a zip file.")
    with damage_as_input_error(A_PLAN), zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read(MANIFEST)) if MANIFEST in archive.namelist() else {}
        if manifest.get("content") != CONTENT:
            raise InputError(f"This is no saved plan: it lacks the {MANIFEST} of one.")
        if manifest["format"] != FORMAT:
            raise InputError(
                f"The plan has format {manifest['format']!r}, but this release reads format {FORMAT}. "
                "If it is from a newer release, upgrade pp-storage-planning."
            )
        plan = Unpacker([kind, *RECORDS, *BY_NAME.values()], archive.read).unpack(manifest["plan"])
        if not isinstance(plan, kind):
            raise InputError("It holds no plan.")
        repr(plan)  # reads nearly every field, so that one of a wrong kind fails here and not later
    return plan
