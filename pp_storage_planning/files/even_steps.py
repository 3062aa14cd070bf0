"""Puts rows with time stamps on even steps.

The rows end up in order, each once, at the finest step, and with gaps refused or filled.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.wording import format_count, listing, step_name

HOUR = pd.Timedelta(hours=1)
USUAL_STEP_MINUTES = (60, 30, 15, 10, 5, 1)
MIN_RUN_ROWS = 4  # consecutive rows at a longer step; fewer are gaps
DAY = pd.Timedelta(days=1)


def in_order(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Sort the rows by time, and drop those that only repeat another."""
    frame = frame.sort_index(kind="stable")
    if frame.index.has_duplicates:
        differs = (frame.groupby(level=0).nunique() > 1).any(axis=1)
        if differs.any():
            raise InputError(
                f"{step_name(differs.index, int(differs.argmax()))} occurs twice, "
                "with different values. If the clocks changed then, pass timezone."
            )
        notes.append(
            f"{format_count(int(frame.index.duplicated().sum()), 'row')} only repeated another."
        )
        frame = frame.groupby(level=0).first()
    return frame


def on_even_steps(
    frame: pd.DataFrame, marks: str | None, form: FileOptions, notes: list[str]
) -> tuple[pd.DataFrame, pd.Series]:
    """Return the values on even steps, and the hours of the row that each step comes from.

    `marks` says whether a stamp is the "start" or the "end" of its row. The result is stamped with
    the start of each step, and has NaN in gaps.
    """
    if len(frame) < 2:
        return frame, pd.Series(form.step_hours or np.nan, frame.index)
    stamps = frame.index
    lengths = _row_lengths(stamps, at_end=False)
    if (
        marks is None
        and _is_midnight(stamps[0] - lengths[0])
        and _is_midnight(stamps[-1])
        and lengths[0] < DAY
    ):
        notes.append(
            "The stamps run from one step after midnight to midnight, so each is taken as an end. "
            "See stamps_mark."
        )
        marks = "end"
    if marks == "end":
        lengths = _row_lengths(stamps, at_end=True)
        stamps = stamps - lengths
    elif (
        marks is None and _is_midnight(stamps[0]) and _is_midnight(stamps[-1]) and lengths[0] < DAY
    ):
        notes.append(
            f"The last row, {step_name(stamps, -1)}, is the end point and is left out. "
            "See stamps_mark."
        )
        frame = frame[:-1]
        stamps = stamps[:-1]
        lengths = lengths[:-1]
    step = lengths.min()
    starts_off_step = (stamps - stamps[0]) % step != pd.Timedelta(0)
    is_uneven = starts_off_step | (lengths % step != pd.Timedelta(0))
    if is_uneven.any():
        raise InputError(
            f"{step_name(stamps, int(is_uneven.argmax()))} does not fit steps of {step / HOUR:g} "
            "hours."
        )
    if form.step_hours and not np.isclose(step / HOUR, form.step_hours, rtol=1e-3):
        raise InputError(
            f"step_hours is {form.step_hours:g}, "
            f"but the time stamps are {step / HOUR:g} hours apart."
        )
    if lengths.nunique() > 1:
        notes.append(
            "The step changes within the file. "
            f"Longer rows are repeated in steps of {step / HOUR:g} hours."
        )
    count = (stamps[-1] + lengths[-1] - stamps[0]) // step
    form.check_values(count, frame.shape[1])
    if count > 100 * len(frame):
        widest = int(np.argmax(stamps[1:] - stamps[:-1]))
        raise InputError(
            f"{step_name(stamps, widest)} is followed by {step_name(stamps, widest + 1)}."
        )
    even = pd.date_range(stamps[0], periods=count, freq=step)
    row = stamps.searchsorted(even, side="right") - 1
    values = np.where((even < (stamps + lengths)[row])[:, None], frame.to_numpy()[row], np.nan)
    return pd.DataFrame(values, even, frame.columns), pd.Series(lengths[row] / HOUR, even)


def without_gaps(frame: pd.DataFrame, form: FileOptions, notes: list[str]) -> pd.DataFrame:
    """Fill missing values by linear interpolation if the user allows it, and otherwise raise."""
    gaps = ~np.isfinite(frame)
    if not gaps.any(axis=None):
        return frame
    names = listing(map(repr, frame.columns[gaps.any()]))
    has_gap = gaps.any(axis=1).to_numpy()  # by step
    first_gap = step_name(frame.index, int(has_gap.argmax()))
    where = f"{format_count(int(has_gap.sum()), 'step')}, first at {first_gap}"
    lacks_time_zone = getattr(frame.index, "tz", "") is None
    advice = " If the clocks changed then, pass timezone." if lacks_time_zone else ""
    if not form.fill_gaps or gaps.all().any():
        raise InputError(
            f"{names} has no value at {where}. Complete the file, or pass fill_gaps=True.{advice}"
        )
    notes.append(
        f"{names} had no value at {where}. "
        "They are filled in along a straight line, which hides any peak."
    )
    return frame.mask(gaps).interpolate(limit_direction="both")


def _is_midnight(stamp: pd.Timestamp) -> bool:
    return (stamp.hour, stamp.minute, stamp.second) == (0, 0, 0)


def _row_lengths(stamps: pd.DatetimeIndex, *, at_end: bool) -> pd.TimedeltaIndex:
    """Return how long each row lasts: the step of the run that it is in, or of the one before."""
    steps = pd.Series(stamps[1:] - stamps[:-1])
    run = steps.groupby((steps != steps.shift()).cumsum()).transform("size")
    is_usual = (steps / pd.Timedelta(minutes=1)).isin(USUAL_STEP_MINUTES)
    is_step = (steps == steps.mode().min()) | (is_usual & (run >= MIN_RUN_ROWS))
    known = steps.where(is_step).ffill().bfill()
    lengths = np.minimum(known, steps.where(is_usual, known)).tolist()
    return pd.TimedeltaIndex([lengths[0], *lengths] if at_end else [*lengths, lengths[-1]])
