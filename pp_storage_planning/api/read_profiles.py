"""The entry points for files. `plan` takes paths too; these are for when a file needs an argument."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from pathlib import Path

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.errors import InputError
from pp_storage_planning.files.form import (
    MAX_MEGABYTES,
    MAX_VALUES,
    NOTES,
    Form,
    PathLike,
    as_paths,
)
from pp_storage_planning.files.price_files import prices_from
from pp_storage_planning.files.series import naming
from pp_storage_planning.files.writing import as_path
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.grid.repairs import in_current_format
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.inputs.profile_files import profiles_from
from pp_storage_planning.results.archive import unarchived


def load_plan(path: PathLike, *, max_megabytes: float = MAX_MEGABYTES) -> Plan:
    """Open a file of `Plan.save`. It holds only data, so opening it runs no code from it.

    Raises:
        InputError: If the file is damaged, is from a newer release, or has more than `max_megabytes` unpacked.
    """
    file, form = as_path(path), Form(max_megabytes=max_megabytes)
    with naming(file, []):
        return unarchived(file, Plan, form)


def read_profiles(
    paths: PathLike | Sequence[PathLike],
    net: pandapowerNet,
    *,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
    timezone: str | tzinfo | None = None,
    dayfirst: bool | None = None,
    stamps_mark: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    step_hours: float | None = None,
    fill_gaps: bool = False,
    max_megabytes: float = MAX_MEGABYTES,
    max_values: float = MAX_VALUES,
) -> Profiles:
    """Read load and generation from CSV, Excel or Parquet files, or from a folder of pandapower's `OutputWriter`.

    Args:
        paths: One path or several. The first sets the span, and the finest the step.
        net: The grid whose elements the columns name. It is not changed.
        columns: What columns stand for, such as {"Meter 7": "House 3", "H0": "load"}. A file that has any of
            them gives only those.
        unit: Of the elements' columns that name none: "W", "kW", "MW", or an energy for each step such as "kWh".
        timezone: Of stamps that name none, such as "Europe/Berlin", "UTC" or "+01:00". The result is in it.
        dayfirst: Whether 01/02/2025 is in February.
        stamps_mark: "start" or "end" of each step. With either, a last row at midnight is kept.
        decimal: The decimal mark, "." or ",".
        encoding: Of text without a byte-order mark, such as "cp1250".
        sheet: The name of the sheet, if a workbook has several tables.
        step_hours: The length of a step, for energies in a file without stamps.
        fill_gaps: Whether to fill missing values along a straight line, and not refuse them.
        max_megabytes: The largest file, also when unpacked.
        max_values: The most steps times columns, and steps times elements.

    Returns:
        Frames of steps by elements in MW and Mvar, keyed (element, column). Their `attrs["notes"]` say what was
        assumed, and `plan` repeats that.

    Raises:
        InputError: If a file is damaged or can be read in two ways. It names the argument that settles it.
    """
    form = Form(
        unit=unit, timezone=timezone, dayfirst=dayfirst, stamps_mark=stamps_mark, decimal=decimal, encoding=encoding,
        sheet=sheet, step_hours=step_hours, fill_gaps=fill_gaps, max_megabytes=max_megabytes, max_values=max_values,
    )  # fmt: skip
    if not (found := as_paths(paths)):
        raise InputError(f"paths must be one path or several, not {paths!r:.80}.")
    if not isinstance(columns, Mapping | None):
        raise InputError("columns must be a dict from a file's column to what it stands for.")
    profiles, prices = read_profiles_and_prices(found, net, columns, form)
    if prices is not None:
        for frame in profiles.values():
            frame.attrs[NOTES] += (
                "read_profiles leaves out the price column. read_prices(path, 'price') reads it.",
            )
    return profiles


def read_profiles_and_prices(
    paths: Sequence[Path], net: pandapowerNet, columns: Mapping[str, str] | None, form: Form
) -> tuple[Profiles, pd.Series | None]:
    notes: list[str] = []
    profiles, prices = profiles_from(
        paths, working_copy(in_current_format(net, [])), columns, form, notes
    )
    if not profiles:
        raise InputError("The files have prices, but no load or generation.")
    for frame in profiles.values():
        frame.attrs[NOTES] = tuple(notes)
    return profiles, prices


def read_prices(
    path: PathLike,
    column: str | None = None,
    *,
    unit: str | None = None,
    timezone: str | tzinfo | None = None,
    dayfirst: bool | None = None,
    stamps_mark: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    step_hours: float | None = None,
    fill_gaps: bool = False,
    max_megabytes: float = MAX_MEGABYTES,
    max_values: float = MAX_VALUES,
) -> pd.Series:
    """Read prices from a CSV, Excel or Parquet file, such as an export of ENTSO-E, SMARD, Nord Pool or energy-charts.

    Args:
        path: The file.
        column: Its name, or a part that only one name has. Needed if the file has several prices.
        unit: If the file names none: such as "EUR/MWh", "EUR/kWh" or "ct/kWh". The rest is as in `read_profiles`.

    Returns:
        The price per MWh, stamped with the start of each step. Its `attrs["notes"]` say what was assumed.
    """
    form = Form(
        unit=unit, timezone=timezone, dayfirst=dayfirst, stamps_mark=stamps_mark, decimal=decimal, encoding=encoding,
        sheet=sheet, step_hours=step_hours, fill_gaps=fill_gaps, max_megabytes=max_megabytes, max_values=max_values,
    )  # fmt: skip
    if len(found := as_paths(path)) != 1:
        raise InputError(f"path must be one path, not {path!r:.80}.")
    notes: list[str] = []
    prices = prices_from(found[0], column, form, notes)
    prices.attrs[NOTES] = tuple(notes)
    return prices
