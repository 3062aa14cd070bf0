"""Puts stamped rows on even steps: in order, each once, at the finest step, and with gaps refused or filled."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.files.form import Form
from pp_storage_planning.wording import counted, listing, step_name

HOUR = pd.Timedelta(hours=1)
USUAL_STEP_MINUTES = (60, 30, 15, 10, 5, 1)
LEAST_RUN = 4  # rows in a row at a longer step; fewer are gaps
DAY = pd.Timedelta(days=1)


def in_order(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    frame = frame.sort_index(kind="stable")
    if frame.index.has_duplicates:
        if (differs := (frame.groupby(level=0).nunique() > 1).any(axis=1)).any():
            raise InputError(
                f"{step_name(differs.index, int(differs.argmax()))} occurs twice, with different values. "
                "If the clocks changed then, pass timezone."
            )
        notes.append(
            f"{counted(int(frame.index.duplicated().sum()), 'row')} only repeated another."
        )
        frame = frame.groupby(level=0).first()
    return frame


def on_even_steps(
    frame: pd.DataFrame, marks: str | None, form: Form, notes: list[str]
) -> tuple[pd.DataFrame, pd.Series]:
    """Stamped by the start of each step, with NaN in gaps; and the hours of the row that each step comes from."""
    if len(frame) < 2:
        return frame, pd.Series(form.step_hours or np.nan, frame.index)
    stamps = frame.index
    lengths = _lengths(stamps, at_end=False)
    if (
        marks is None
        and _is_midnight(stamps[0] - lengths[0])
        and _is_midnight(stamps[-1])
        and lengths[0] < DAY
    ):
        notes.append(
            "The stamps run from one step after midnight to midnight, so each is taken as an end. See stamps_mark."
        )
        marks = "end"
    if marks == "end":
        lengths = _lengths(stamps, at_end=True)
        stamps = stamps - lengths
    elif (
        marks is None and _is_midnight(stamps[0]) and _is_midnight(stamps[-1]) and lengths[0] < DAY
    ):
        notes.append(
            f"The last row, {step_name(stamps, -1)}, is the end point and is left out. See stamps_mark."
        )
        frame, stamps, lengths = frame[:-1], stamps[:-1], lengths[:-1]
    step = lengths.min()
    if (
        odd := ((stamps - stamps[0]) % step != pd.Timedelta(0))
        | (lengths % step != pd.Timedelta(0))
    ).any():
        raise InputError(
            f"{step_name(stamps, int(odd.argmax()))} does not fit steps of {step / HOUR:g} hours."
        )
    if form.step_hours and not np.isclose(step / HOUR, form.step_hours, rtol=1e-3):
        raise InputError(
            f"step_hours is {form.step_hours:g}, but the time stamps are {step / HOUR:g} hours apart."
        )
    if lengths.nunique() > 1:
        notes.append(
            f"The step changes within the file. Longer rows are repeated in steps of {step / HOUR:g} hours."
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


def without_gaps(frame: pd.DataFrame, form: Form, notes: list[str]) -> pd.DataFrame:
    if not (gaps := ~np.isfinite(frame)).any(axis=None):
        return frame
    names, steps = listing(map(repr, frame.columns[gaps.any()])), gaps.any(axis=1).to_numpy()
    where = f"{counted(int(steps.sum()), 'step')}, first at {step_name(frame.index, int(steps.argmax()))}"
    advice = " If the clocks changed then, pass timezone." * (
        getattr(frame.index, "tz", "") is None
    )
    if not form.fill_gaps or gaps.all().any():
        raise InputError(
            f"{names} has no value at {where}. Complete the file, or pass fill_gaps=True.{advice}"
        )
    notes.append(
        f"{names} had no value at {where}. They are filled in along a straight line, which hides any peak."
    )
    return frame.mask(gaps).interpolate(limit_direction="both")


def _is_midnight(stamp: pd.Timestamp) -> bool:
    return (stamp.hour, stamp.minute, stamp.second) == (0, 0, 0)


def _lengths(stamps: pd.DatetimeIndex, *, at_end: bool) -> pd.TimedeltaIndex:
    """How long each row lasts: the step of the run that it is in, or else of the one before."""
    steps = pd.Series(stamps[1:] - stamps[:-1])
    run = steps.groupby((steps != steps.shift()).cumsum()).transform("size")
    is_usual = (steps / pd.Timedelta(minutes=1)).isin(USUAL_STEP_MINUTES)
    is_step = (steps == steps.mode().min()) | (is_usual & (run >= LEAST_RUN))
    known = steps.where(is_step).ffill().bfill()
    lengths = np.minimum(known, steps.where(is_usual, known)).tolist()
    return pd.TimedeltaIndex([lengths[0], *lengths] if at_end else [*lengths, lengths[-1]])
