"""`read_profiles`: for files of profiles that need an argument. `plan` takes paths too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from pathlib import Path

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.errors import InputError, warn_caller
from pp_storage_planning.files.form import (
    MAX_MEGABYTES,
    MAX_VALUES,
    NOTES_KEY,
    FileOptions,
    PathLike,
    as_paths,
)
from pp_storage_planning.files.log import ReadingLog
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.grid.repairs import in_current_format
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.inputs.plausibility import profile_warnings, warn_of_units
from pp_storage_planning.inputs.profile_files import read_profile_files
from pp_storage_planning.study.request import arguments_for
from pp_storage_planning.wording import listing

PRICES_LEFT_OUT = "read_profiles leaves out the price column. read_prices(path, 'price') reads it."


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
    """Read load and generation from CSV, Excel or Parquet files, or an `OutputWriter`'s folder.

    Args:
        paths: One path or several, each of which may be packed as zip or gzip. The first sets the
            span, and the finest the step.
        net: The grid whose elements the columns name. It is not changed.
        columns: What columns stand for, such as {"Meter 7": "House 3", "H0": "load"}. A file that
            has any of them gives only those. "sgen 4" is the sgen with that label. Several columns
            for one element add up.
        unit: Of the elements' columns that name none: "W", "kW", "MW", or an energy for each step
            such as "kWh".
        timezone: Of stamps that name none, such as "Europe/Berlin", "UTC" or "+01:00". The result
            is in it.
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
        Frames of steps by elements in MW and Mvar, keyed (element, column). Their `attrs["notes"]`
        say what was assumed, and `plan` repeats that.

    Raises:
        InputError: If a file is damaged or can be read in two ways. It names the argument that
            settles it. Also if an argument about a table's form is given for a folder.

    Warns:
        PlanningWarning: If a profile is so far from its element's rating that its unit is in doubt,
            or if an argument has no effect on any of the files.
    """
    form = FileOptions(**arguments_for(FileOptions, locals()))
    files = as_paths(paths)
    if not files:
        raise InputError(f"paths must be one path or several, not {paths!r:.80}.")
    if not isinstance(columns, Mapping | None):
        raise InputError("columns must be a dict from a file's column to what it stands for.")
    log = ReadingLog()
    profiles, prices = read_profiles_and_prices(files, net, columns, form, log)
    unused = form.without_effect(log.used_options, listing(file.name for file in files))
    if unused and files[0].is_dir():
        raise InputError(*unused)
    # A program may pass the same arguments for all its files.
    for sentence in unused:
        warn_caller(sentence)
    warn_of_units(profile_warnings(in_current_format(net, []), profiles))
    if prices is not None:
        for frame in profiles.values():
            frame.attrs[NOTES_KEY] += (PRICES_LEFT_OUT,)
    return profiles


def read_profiles_and_prices(
    paths: Sequence[Path],
    net: pandapowerNet,
    columns: Mapping[str, str] | None,
    form: FileOptions,
    log: ReadingLog,
) -> tuple[Profiles, pd.Series | None]:
    """The profiles in some files, and their column of prices if they have one."""
    net_copy = working_copy(in_current_format(net, []))
    profiles, prices = read_profile_files(paths, net_copy, columns, form, log)
    if not profiles:
        raise InputError("The files have prices, but no load or generation.")
    for frame in profiles.values():
        frame.attrs[NOTES_KEY] = tuple(log.notes)
    return profiles, prices
