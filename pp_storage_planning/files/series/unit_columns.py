"""Columns that give the unit or the currency of the values beside them."""

from __future__ import annotations

import re

import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.notation.numbers import is_text, label, labels
from pp_storage_planning.files.notation.units import foreign_unit, is_bare_unit
from pp_storage_planning.files.tables.table import Table
from pp_storage_planning.wording import listing

# A column is known by its cells in any language. These names count whatever the cells hold.
UNIT_NAME = (
    r"units?|uom|unit[ _]?of[ _]?measure(ment)?|(maß|mess)?einheit|eenheid|unit[eéà]|unidade?"
    r"|enhe[td]|yksikkö|jednostka|jednotka"
)
CURRENCY_NAME = r"currency|währung|valuta|devise|moneda"
# German meters flag a true value with "W". As a unit that is not known, it is refused unless the
# header or the user gives the unit.
DOUBTFUL_WATT = "W?"
MAX_UNITS = 20  # a column with more distinct words holds something else


def unit_columns(table: Table, candidates: list[int]) -> list[int]:
    """Return the columns whose cells are units, such as "kWh" or "Active import (kW)"."""
    named = table.columns_named(UNIT_NAME)
    return [
        position
        for position in candidates
        if is_text(table.body[position]) and (position in named or _has_units(table.body[position]))
    ]


def _has_units(column: pd.Series) -> bool:
    words = {label(cell) for cell in column.unique()[: MAX_UNITS + 1]} - {""}
    units = [_unit_part(word) for word in words]
    return len(words) <= MAX_UNITS and all(
        is_bare_unit(unit) or _is_foreign(unit) for unit in units
    )


def _is_foreign(unit: str) -> bool:
    """A single letter such as "A" or "V" is more often a flag or a phase."""
    return len(unit) > 1 and foreign_unit(unit) == unit


def _unit_part(word: str) -> str:
    in_brackets = re.search(r"[\[(]([^\[\]()]+)[\])]$", word)
    return in_brackets[1] if in_brackets else word


def units_by_meter(table: Table, position: int, meters: pd.Series) -> dict[str, str]:
    """Return the unit that a column gives each meter, or raise if one meter has several."""
    pairs = pd.DataFrame({"meter": meters, "unit": labels(table.body[position])}).drop_duplicates()
    is_named = position in table.columns_named(UNIT_NAME)
    units: dict[str, str] = {}
    for meter, word in pairs[pairs.unit != ""].itertuples(index=False):
        unit = _unit_part(word)
        if unit.upper() == "W" and word == unit and not is_named:
            unit = DOUBTFUL_WATT
        if units.setdefault(meter, unit).lower() != unit.lower():
            raise InputError(
                f"The rows have different units: {listing(map(repr, [units[meter], unit]))}. "
                "Give each unit a file of its own."
            )
    return units


def currency(table: Table) -> str:
    """Return the currency that a column of the table gives, or empty text."""
    names = {
        label(cell)
        for position in table.columns_named(CURRENCY_NAME)
        if is_text(table.body[position])
        for cell in table.body[position].unique()
    }
    names.discard("")
    if len(names) > 1:
        raise InputError(
            f"The rows have different currencies: {listing(sorted(map(repr, names)))}. "
            "Give each a file of its own."
        )
    return "".join(names)
