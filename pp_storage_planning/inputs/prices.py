"""Prices in any form, as one value per step."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats
from pp_storage_planning.errors import InputError
from pp_storage_planning.files.form import NOTES, Form, PathLike
from pp_storage_planning.files.price_files import prices_from
from pp_storage_planning.files.stamp_text import wall_clock
from pp_storage_planning.files.zones import instants
from pp_storage_planning.inputs.horizon import Horizon, as_stamps, stamp_spacing
from pp_storage_planning.inputs.lining_up import matched
from pp_storage_planning.wording import step_name

PricesLike: TypeAlias = float | Sequence[float] | Floats | pd.Series | PathLike | None

DEFAULT_PRICE = 80.0


def resolve_prices(
    given: PricesLike, column: pd.Series | None, horizon: Horizon, notes: list[str]
) -> Floats:
    """The price per MWh at each step, from the `prices` argument or from the profiles' price `column`."""
    if column is not None:
        if given is not None:
            raise InputError(
                "Prices are given twice: as prices and as the column 'price' of the profiles."
            )
        return column.to_numpy(float)
    if given is None:
        notes.append(f"No prices were given, so energy costs a flat {DEFAULT_PRICE:g} per MWh.")
        given = DEFAULT_PRICE
    if isinstance(given, str | os.PathLike):
        given = prices_from(Path(given), None, Form(), notes)
    notes += getattr(given, "attrs", {}).get(NOTES, ())
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if isinstance(given, Real) and not isinstance(given, bool):
        values = np.full(len(horizon), float(given))
    elif (
        not isinstance(given, Sequence | np.ndarray | pd.Series | pd.Index)
        or getattr(given, "ndim", 1) != 1
    ):
        raise InputError(
            f"prices must be a number, one value per step, a Series or a path, not {type(given).__name__}."
        )
    else:
        series = pd.to_numeric(pd.Series(given), errors="coerce").astype(float)
        if series.index.inferred_type == "string":
            series = _by_text_labels(series, horizon, notes)
        stamps = as_stamps(series.index)
        values = (
            series.to_numpy()
            if stamps is None
            else _matched(series.set_axis(stamps), horizon, notes)
        )
    if len(values) != len(horizon):
        raise InputError(
            f"prices has {len(values):,} values, but the profiles have {len(horizon):,} steps."
        )
    if (bad := ~np.isfinite(values)).any():
        first = step_name(horizon.labels, int(np.argmax(bad)))
        raise InputError(
            f"prices is empty, infinite or not a number in {bad.sum():,} of the steps, first at {first}."
        )
    return values


def _by_text_labels(prices: pd.Series, horizon: Horizon, notes: list[str]) -> pd.Series:
    """`read_csv` leaves stamps as text unless it is told otherwise."""
    labels = prices.index
    if labels.is_unique and len(labels) == len(horizon) and set(labels) == set(horizon.index):
        return prices.reindex(horizon.index)
    if horizon.stamps is not None:
        with suppress(InputError):
            clock = wall_clock(pd.Series(labels), None)
            stamps = instants(clock, pd.Series("", clock.index), "", None, "start", notes)
            return prices.set_axis(pd.DatetimeIndex(stamps)).sort_index()
    if not labels.equals(horizon.index):
        notes.append("The prices' labels are text, so they are matched to the profiles row by row.")
    return prices


def _matched(prices: pd.Series, horizon: Horizon, notes: list[str]) -> Floats:
    """The mean price over each step. A stamp marks the start of its interval."""
    spacing = stamp_spacing(prices.index, "The prices' time stamps") or horizon.step_hours
    if horizon.stamps is None:
        if len(prices) != len(horizon) or not np.isclose(spacing, horizon.step_hours):
            raise InputError(
                "The prices have time stamps and the profiles have none, so they cannot be matched. "
                "Give the profiles a DatetimeIndex, or pass one price per step."
            )
        notes.append(
            "The profiles have no time stamps, so the prices are matched to them row by row."
        )
        return prices.to_numpy()
    return matched(
        prices.to_frame(), horizon.stamps, horizon.step_hours, ("prices", "profiles"), notes
    ).to_numpy()[:, 0]
