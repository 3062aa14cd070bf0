"""What the command prints as JSON, and the files that it writes."""

from __future__ import annotations

import argparse
import json
import math
import os
from pathlib import Path
from typing import Any

import pandas as pd

from pp_storage_planning.api.classes import alternatives as remedies
from pp_storage_planning.api.classes import comparison
from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.errors import InputError
from pp_storage_planning.files.writing import check_writable
from pp_storage_planning.reporting import plan_sheets
from pp_storage_planning.reporting.sheets import csv_files, csv_path, workbook
from pp_storage_planning.results.archive import archived

Result = Plan | comparison.Comparison | remedies.Alternatives


def check_paths(given: argparse.Namespace) -> None:
    """Before the long work, so that none of it is lost to a typing error."""
    if given.output is not None and given.output.suffix.lower() != ".json":
        raise InputError(
            f"--output is a pandapower net in JSON, so {given.output} must end in .json."
        )
    paths = [
        path for path in (given.output, given.save, given.html, given.excel) if path is not None
    ]
    for path in paths:
        _check_is_no_input(path, given)
        check_writable(path, overwrite=given.force)
    if given.csv is not None:
        names = (
            comparison.SHEETS
            if given.compare
            else remedies.SHEETS
            if given.alternatives
            else plan_sheets.SHEETS
        )
        for path in (tables := [csv_path(given.csv, name) for name in names]):
            _check_is_no_input(path, given)
            check_writable(path, overwrite=given.force, new_folder=True)
        paths += [given.csv, *tables]
    places = [path.resolve() for path in paths]
    if twice := [
        path for path, place in zip(paths, places, strict=True) if places.count(place) > 1
    ]:
        raise InputError(f"{twice[0]} is given for two outputs.")


def _check_is_no_input(path: Path, given: argparse.Namespace) -> None:
    """Only the net may be replaced, and only by itself with the batteries."""
    inputs = [*given.profiles, given.prices, None if path is given.output else given.net]
    if os.path.exists(path) and any(
        each and os.path.exists(each) and path.samefile(each) for each in inputs
    ):
        raise InputError(
            f"{path} is an input, which would be lost. Choose another path for the output."
        )


def files(given: argparse.Namespace, result: Result) -> dict[Path, bytes]:
    made = {} if given.csv is None else csv_files(result._sheets(), given.csv)
    if given.save is not None:
        made[given.save] = archived(result)
    if given.html is not None:
        made[given.html] = result._page(whole=True).document().encode()
    if given.excel is not None:
        made[given.excel] = workbook(result._sheets())
    return made


def record(result: Result) -> dict[str, Any]:
    if isinstance(result, comparison.Comparison):
        plans = {label: record(plan) for label, plan in result.plans.items()}
        return {"table": _json(result.table.reset_index()), "plans": plans}
    if isinstance(result, remedies.Alternatives):
        return {
            "table": _json(result.table.reset_index()),
            "break_even": _json(result.break_even.to_frame().T)[0],
            "first_broken_year": result.first_broken_year,
            "year": result.year,
            "notes": result.notes,
        }
    return {
        "ok": result.validation.ok,
        "method": result.method,
        "sites": _json(result.sites.rename_axis("storage").reset_index()),
        "capital": result.capital,
        "costs": result.costs.to_dict(),
        "gap": result.gap,
        "unresolved_mwh": result.unresolved_mwh if math.isfinite(result.unresolved_mwh) else None,
        "violations_before": _json(result.validation.before.violations),
        "violations": _json(result.validation.violations),
        "notes": result.notes,
    }


def _json(table: pd.DataFrame) -> Any:
    return json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))
