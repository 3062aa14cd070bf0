"""Reads profiles from files. A column becomes a factor, an element's power, or the price."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.files.even_steps import without_gaps
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.files.header_units import (
    NOT_POWER,
    PowerUnit,
    chosen_column,
    power_unit,
    price_factor,
    split_name,
    unit_in_name,
    unit_in_title,
)
from pp_storage_planning.files.price_files import to_price_per_mwh
from pp_storage_planning.files.series import FileSeries, prefix_with_file_name, read_series
from pp_storage_planning.files.sources import Source
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN, Profiles
from pp_storage_planning.inputs import one_frame
from pp_storage_planning.inputs.alignment import join_on_common_steps
from pp_storage_planning.inputs.output_writer import written_profiles
from pp_storage_planning.wording import listing

MAX_USUAL_FACTOR = 3  # a column that goes above this is hardly a factor
PER_UNIT = r"(?i)[\[(]p\.?u\.?[\])]"


def read_profile_files(
    paths: Sequence[Path],
    net: pandapowerNet,
    columns: Mapping[str, str] | None,
    form: FileOptions,
    all_notes: list[str],
) -> tuple[Profiles, pd.Series | None]:
    """Return the profiles in the files, and their price column if there is one."""
    if any(path.is_dir() for path in paths):
        if len(paths) > 1:
            raise InputError("A folder of results must be the only source of profiles.")
        with prefix_with_file_name(paths[0], all_notes) as notes:
            return written_profiles(paths[0], net, form, notes), None
    reader = _ProfileReader(net, dict(columns or {}), form)
    frames = {}
    findings = Findings()
    for path in paths:
        with findings.gather(), prefix_with_file_name(path, all_notes) as notes:
            frames[path] = reader.read(path, notes)
    findings.raise_any()
    unused = [name for name in reader.columns if name not in reader.used]
    if unused:
        raise InputError(f"columns names {listing(map(repr, unused))}, which no file has.")
    frame = join_on_common_steps(_joined_in_time(frames), all_notes)
    twice = frame.columns[frame.columns.duplicated()]
    if len(twice):
        raise InputError(
            f"More than one column gives {listing(repr(name) for _, name in twice)}. See columns."
        )
    form.check_values(len(frame), sum(len(net[element]) for element in CONSUMPTION_SIGN))
    active, reactive = (
        frame.loc[:, frame.columns.get_level_values(0) == part].droplevel(0, axis=1)
        for part in ("p_mw", "q_mvar")
    )
    return one_frame.to_profiles(net, active, all_notes, reactive)


def _joined_in_time(frames: dict[Path, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Files with the same columns and one clock, such as one for each month, follow each other."""
    groups: dict[object, list[Path]] = {}
    for path, frame in frames.items():
        is_stamped = isinstance(frame.index, pd.DatetimeIndex)
        groups.setdefault(
            (frozenset(frame.columns), str(frame.index.tz)) if is_stamped else path, []
        ).append(path)
    return {
        listing(paths): pd.concat([frames[path] for path in paths]).sort_index(kind="stable")
        for paths in groups.values()
    }


@dataclass
class _ProfileReader:
    """Reads the columns of one file after another as factors, powers and prices.

    Attributes:
        net: The net whose elements the columns name.
        columns: What the user says that columns stand for, by their name in a file.
        form: The user's options for reading the files.
        used: The keys of `columns` that a file has had so far.
    """

    net: pandapowerNet
    columns: dict[str, str]
    form: FileOptions

    def __post_init__(self) -> None:
        self.used: set[str] = set()
        self._elements = one_frame.elements_by_name(self.net)
        self._spellings: dict[str, list[str]] = {}
        for name in self._elements:
            self._spellings.setdefault(_normalise(name), []).append(name)
        self._user_unit = None if self.form.unit is None else power_unit(str(self.form.unit))
        if self.form.unit is not None and self._user_unit is None:
            raise InputError(
                f"unit is {self.form.unit!r}, but must be like 'W', 'kW', 'MW' or 'kWh'."
            )

    def read(self, path: Path, notes: list[str]) -> pd.DataFrame:
        """Columns are keyed by "p_mw" or "q_mvar", and by what `one_frame` knows them as."""
        targets: dict[str, str | None] = {}
        series = read_series(path, self.form, partial(self._choose, targets), notes)
        values = without_gaps(series.values, self.form, notes)
        findings = Findings()
        parts = []
        for column, target in targets.items():
            with findings.gather():
                parts.append(self._converted(values[column], target, series, notes))
        findings.raise_any()
        return pd.concat(parts, axis=1)

    def _choose(
        self, targets: dict[str, str | None], names: list[str], source: Source
    ) -> list[str]:
        """Fills `targets`. A file with any column that `columns` names gives only those."""
        for wanted, target in self.columns.items():
            try:
                targets[chosen_column(names, wanted, "columns")] = str(target)
            except InputError as error:
                if " fits " in str(error):
                    raise
            else:
                self.used.add(wanted)
        if not targets and source.column is not None:
            targets[chosen_column(names, source.column, "columns")] = source.technology
        if not targets:
            targets.update(dict.fromkeys(names))
        return list(targets)

    def _converted(
        self, values: pd.Series, target: str | None, series: FileSeries, notes: list[str]
    ) -> pd.Series:
        column = str(values.name)
        source = series.source
        name, rest = self._resolved(column if target is None else target)
        if name == one_frame.PRICE_COLUMN:
            return to_price_per_mwh(values, self.form.price_unit, series.preamble, notes).rename(
                ("p_mw", name)
            )
        unit = power_unit(rest) or (None if target is None else unit_in_name(column))
        unit = unit or (power_unit(source.unit or "") if column == source.column else None)
        if (
            unit is None
            and target is not None
            and self._user_unit is None
            and NOT_POWER.search(column)
        ):
            raise InputError(
                f"{column!r} is no active or reactive power. If it is to be read as one, pass unit."
            )
        if name in one_frame.RESERVED_COLUMNS:
            if column == source.column and source.rating:
                notes.append(
                    f"{column!r}, over the plant's {source.rating:g} {source.unit}, "
                    f"is the factor {name!r}."
                )
                return (values / source.rating).rename(("p_mw", name))
            if unit is None:
                default = self._user_unit or unit_in_title(series.preamble)
                if default and (default.is_percent or values.abs().max() > MAX_USUAL_FACTOR):
                    unit = default
            if unit is None and values.abs().max() > MAX_USUAL_FACTOR:
                notes.append(
                    f"{column!r} reaches {values.abs().max():g}, "
                    "and is a FACTOR on the net's own powers."
                )
            if unit is not None and not unit.is_percent:
                raise InputError(
                    f"{column!r} has a unit, but {name!r} is a factor on the net's own powers. "
                    "Divide it by the power that it is for, "
                    "or give it to one element with columns."
                )
            if unit is not None and 0 < values.abs().max() <= MAX_USUAL_FACTOR:
                raise InputError(
                    f"{column!r} is at most {values.abs().max():g} %, "
                    "so it may hold factors instead. Write it as factors, with 1 for 100 %, "
                    "and leave out the percent sign."
                )
            return (values * (unit.to_mega if unit else 1)).rename(("p_mw", name))
        if unit is None and self._user_unit is None and re.search(PER_UNIT, column):
            raise InputError(
                f"{column!r} is per unit, but an element's column is its power. "
                "If it is one, pass unit."
            )
        return self._power(values, name, unit, series, notes)

    def _power(
        self,
        values: pd.Series,
        name: str,
        unit: PowerUnit | None,
        series: FileSeries,
        notes: list[str],
    ) -> pd.Series:
        if (
            unit
            and self._user_unit
            and (unit.to_mega, unit.is_energy)
            != (self._user_unit.to_mega, self._user_unit.is_energy)
        ):
            raise InputError(f"unit is {self.form.unit!r}, but the column is {values.name!r}.")
        unit = unit or self._user_unit
        if unit is None:
            unit = unit_in_title(series.preamble)
            taken = (
                f"{1e3 * unit.to_mega:g} kW{'h' * unit.is_energy}, as in the title"
                if unit
                else "MW"
            )
            notes.append(f"Powers without a unit are taken as {taken}. See unit.")
        unit = unit or PowerUnit(1.0)
        if unit.is_percent:
            raise InputError(
                f"{values.name!r} is in percent, but an element's column is its power."
            )
        if unit.is_energy and series.row_hours.isna().any():
            raise InputError(
                f"{values.name!r} is an energy, and the length of a step is unknown. "
                "Pass step_hours."
            )
        is_rising = values.is_monotonic_increasing and values.nunique() > 3
        if unit.is_energy and is_rising and (len(values) > 24 or 2 * values.min() > values.max()):
            raise InputError(
                f"{values.name!r} only ever rises, like a meter's register. "
                "Give the energy of each step."
            )
        power = values * unit.to_mega / (series.row_hours if unit.is_energy else 1)
        return power.rename(("q_mvar" if unit.is_reactive else "p_mw", name))

    def _resolved(self, column: str) -> tuple[str, str]:
        """What a column stands for, and the rest of its name."""
        for stem, rest in split_name(column):
            is_price = _normalise(stem) == one_frame.PRICE_COLUMN
            if (
                rest
                and not (price_factor(rest) if is_price else _is_unit(rest))
                and not _is_remark(rest)
            ):
                continue
            if _normalise(stem) in one_frame.RESERVED_COLUMNS and not (
                stem in self._elements and power_unit(rest)
            ):
                return _normalise(stem), rest
            spellings = (
                [stem] if stem in self._elements else self._spellings.get(_normalise(stem), [])
            )
            if len(spellings) == 1:
                return spellings[0], rest
        raise InputError(
            f"The column {column!r} matches nothing. A column is 'load', 'sgen', 'pv', 'wind', "
            "'price', or the name of a load, sgen, gen or storage. Rename it, "
            "or choose and rename with columns."
        )


def _normalise(name: str) -> str:
    return " ".join(name.casefold().split())


def _is_unit(rest: str) -> bool:
    """A unit in brackets, or a bare one with at most a P or a Q before it."""
    words = [
        word
        for word in rest.lower().replace("_", " ").strip(" /,").split()
        if word not in ("in", "p", "q")
    ]
    return power_unit(rest) is not None and (rest.lstrip()[:1] in "[(" or len(words) == 1)


def _is_remark(rest: str) -> bool:
    """Return whether brackets plainly hold no unit, like those after the name of a meter."""
    return rest.strip().lower().strip("[]()") in (
        "value",
        "values",
        "wert",
        "power",
        "leistung",
        "p",
        "pu",
        "p.u.",
        "-",
    )
