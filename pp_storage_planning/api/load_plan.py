"""`load_plan`: a saved plan from its file."""

from __future__ import annotations

from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.files.form import MAX_MEGABYTES, Form, PathLike
from pp_storage_planning.files.series import naming
from pp_storage_planning.files.writing import as_path
from pp_storage_planning.results.archive import unarchived


def load_plan(path: PathLike, *, max_megabytes: float = MAX_MEGABYTES) -> Plan:
    """Open a file of `Plan.save`. It holds only data, so opening it runs no code from it.

    Raises:
        InputError: If the file is damaged, is from a newer release, or has more than
            `max_megabytes` unpacked.
    """
    file = as_path(path)
    form = Form(max_megabytes=max_megabytes)
    with naming(file, []):
        return unarchived(file, Plan, form)
