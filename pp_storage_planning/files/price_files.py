"""Reads energy prices from a file, and converts them to prices per MWh."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.even_steps import without_gaps
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.files.header_units import POWER, chosen_column, price_factor
from pp_storage_planning.files.series import prefix_with_file_name, read_series
from pp_storage_planning.files.sources import Source
from pp_storage_planning.wording import listing

PRICE_NAME = r"pri[cs]|preis|prix|prijs|tarif"
KWH_PER_MWH = 1e3
MAX_MEDIAN_PER_KWH = 4  # prices per kWh that are mostly above this are likely in cents
MIN_PEAK_PER_MWH = 3  # prices that never reach this are likely per kWh


def read_price_file(
    path: Path, column: str | None, form: FileOptions, all_notes: list[str]
) -> pd.Series:
    """Return the price per MWh at each step of a file, from `column` if it has several."""
    with prefix_with_file_name(path, all_notes) as notes:
        series = read_series(path, form, partial(_choose_column, column, notes), notes)
        prices = without_gaps(series.values, form, notes).iloc[:, 0]
        return to_price_per_mwh(prices, form.unit, series.preamble, notes)


def to_price_per_mwh(
    prices: pd.Series, unit: str | None, preamble: str, notes: list[str]
) -> pd.Series:
    """Convert prices to prices per MWh.

    Their unit is the user's `unit`, or else the one in their name or in the file's `preamble`.
    """
    name = str(prices.name)
    user_factor = None if unit is None else price_factor(str(unit))
    if unit is not None and user_factor is None:
        raise InputError(f"unit is {unit!r}, but must be like 'EUR/MWh', 'EUR/kWh' or 'ct/kWh'.")
    header_factor = price_factor(name)
    if (
        header_factor
        and user_factor
        and header_factor != user_factor
        and (header_factor, user_factor) != (KWH_PER_MWH, KWH_PER_MWH / 100)
    ):
        raise InputError(f"unit is {unit!r}, but the column is {name!r}.")
    factor = user_factor or header_factor or price_factor(preamble)
    if factor == KWH_PER_MWH and not user_factor and prices.abs().median() > MAX_MEDIAN_PER_KWH:
        raise InputError(
            f"{name!r} is too high for a price per kWh, unless in cents. "
            "Pass unit, such as 'ct/kWh'."
        )
    if (
        not (user_factor or header_factor)
        and POWER.search(name)
        and not re.search(f"{PRICE_NAME}|[€$£]|eur", name, re.IGNORECASE)
    ):
        raise InputError(
            f"{name!r} looks like a power or an energy. "
            "If it is a price, pass unit, such as 'EUR/MWh'."
        )
    if factor is None:
        if 0 < prices.abs().max() < MIN_PEAK_PER_MWH or re.search(
            r"(?<![a-z])(cents?|ct|kwh)(?![a-z])", name, re.IGNORECASE
        ):
            raise InputError(
                f"{name!r} has no clear unit, and does not look like a price per MWh. "
                "Pass unit, such as 'EUR/kWh', 'ct/kWh' or 'EUR/MWh', or put it in the header."
            )
        notes.append(f"{name!r} is taken as a price per MWh. See unit.")
    return (prices * (factor or 1)).rename("price")


def _choose_column(column: str | None, notes: list[str], names: list[str], _: Source) -> list[str]:
    if column is not None:
        return [chosen_column(names, column, "column")]
    prices = [
        name for name in names if price_factor(name) or re.search(PRICE_NAME, name, re.IGNORECASE)
    ] or names
    if len(prices) > 1:
        raise InputError(
            f"There are {len(prices)} columns: {listing(map(repr, prices), max_items=40)}. "
            "Choose one with read_prices(path, column)."
        )
    if len(names) > 1:
        notes.append(f"The prices are those of the column {prices[0]!r}.")
    return prices
