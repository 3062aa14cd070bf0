"""`load_plan`: a saved plan from its file."""

from __future__ import annotations

from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.files.faults import prefix_with_file_name
from pp_storage_planning.files.form import MAX_MEGABYTES, FileOptions, PathLike
from pp_storage_planning.files.writing import as_path
from pp_storage_planning.results.archive import read_saved_plan


def load_plan(path: PathLike, *, max_megabytes: float = MAX_MEGABYTES) -> Plan:
    """Open a file of `Plan.save`. It holds only data, so opening it runs no code from it.

    Raises:
        InputError: If the file is damaged, is from a newer release, or has more than
            `max_megabytes` unpacked.
    """
    file = as_path(path)
    form = FileOptions(max_megabytes=max_megabytes)
    with prefix_with_file_name(file, []):
        return read_saved_plan(file, Plan, form)
