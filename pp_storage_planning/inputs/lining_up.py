"""Matches one series to the steps of another: by their stamps, or by the calendar where the years differ."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats
from pp_storage_planning.errors import InputError
from pp_storage_planning.files.even_steps import HOUR
from pp_storage_planning.inputs.horizon import stamp_spacing
from pp_storage_planning.wording import counted, step_name

YEAR = pd.Timedelta(days=365)


def on_common_steps(frames: dict[str, pd.DataFrame], notes: list[str]) -> pd.DataFrame:
    """Side by side, over the span of the first frame and at the finest step of any."""
    (first_name, first), *others = frames.items()
    if not all(isinstance(frame.index, pd.DatetimeIndex) for frame in frames.values()):
        if len({len(frame) for frame in frames.values()}) > 1:
            lengths = ", ".join(f"{name} has {len(frame):,}" for name, frame in frames.items())
            raise InputError(
                f"Files without time stamps must have as many rows as the others, but {lengths}."
            )
        stamped = [
            frame.index for frame in frames.values() if isinstance(frame.index, pd.DatetimeIndex)
        ]
        if any(not index.equals(stamped[0]) for index in stamped):
            raise InputError(
                "A file without time stamps cannot be matched to files whose stamps differ."
            )
        if stamped:
            notes.append("Files without time stamps are matched to the others row by row.")
        return pd.concat(
            [frame.set_axis([*stamped, first.index][0]) for frame in frames.values()], axis=1
        )
    spacings = [stamp_spacing(frame.index, name) or 1.0 for name, frame in frames.items()]
    step, count = min(spacings), int(len(first) * spacings[0] / min(spacings) + 1e-6)
    stamps = pd.date_range(first.index[0], periods=count, freq=(step * HOUR).round("s"))
    for name, frame in others:
        if len(frame) * spacings[list(frames).index(name)] > count * step + 24:
            notes.append(f"Only as much of {name} is used as {first_name} spans.")
    return pd.concat(
        [
            matched(frame, stamps, step, (f"values of {name}", f"values of {first_name}"), notes)
            for name, frame in frames.items()
        ],
        axis=1,
    )


def matched(
    frame: pd.DataFrame,
    stamps: pd.DatetimeIndex,
    step_hours: float,
    names: tuple[str, str],
    notes: list[str],
) -> pd.DataFrame:
    """The mean of `frame` over each step. A stamp marks the start of its interval. `names` are for it and the steps."""
    spacing = stamp_spacing(frame.index, f"The time stamps of the {names[0]}") or step_hours
    own, wanted = _on_one_clock(frame.index, stamps, names, notes)
    wanted = _within(wanted, step_hours * HOUR, own[0], own[-1] + spacing * HOUR, names, notes)
    start = np.round(np.asarray((wanted - own[0]) / HOUR) / spacing, 9)
    stop = np.round(start + step_hours / spacing, 6)
    if start.min() < 0 or stop.max() > len(frame):
        raise InputError(
            f"The {names[0]} run from {step_name(frame.index, 0)} to {step_name(frame.index, -1)}, which does not "
            f"cover the {names[1]} from {step_name(stamps, 0)} to {step_name(stamps, -1)}."
        )
    values, first = frame.to_numpy(float), np.floor(start).astype(int)
    if (first == np.ceil(stop) - 1).all():
        return pd.DataFrame(values[first], stamps, frame.columns)

    def mean(series: Floats) -> Floats:
        edges, total = np.arange(len(series) + 1), np.concatenate([[0], np.cumsum(series)])
        return (np.interp(stop, edges, total) - np.interp(start, edges, total)) / (stop - start)

    means = [
        np.where(
            mean(missing.astype(float)) > 0, np.nan, mean(np.where(missing, 0, column)).round(8)
        )
        for column, missing in zip(values.T, ~np.isfinite(values.T), strict=True)
    ]
    return pd.DataFrame(np.column_stack(means), stamps, frame.columns)


def _on_one_clock(
    own: pd.DatetimeIndex, wanted: pd.DatetimeIndex, names: tuple[str, str], notes: list[str]
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    if (own.tz is None) == (wanted.tz is None):
        return own, wanted if own.tz is None else wanted.tz_convert(own.tz)
    (zoned, zoned_name), (bare, bare_name) = sorted(
        zip((own, wanted), names, strict=True), key=lambda each: each[0].tz is None
    )
    if str(zoned.tz) == "UTC":
        raise InputError(
            f"The {zoned_name} are in UTC, and the {bare_name} have no time zone. "
            "Give them one with tz_localize, or with timezone when reading a file."
        )
    # Even steps across a change of the clocks can only be in standard time.
    offsets = bare - bare.tz_localize(zoned.tz, ambiguous="NaT", nonexistent="NaT").tz_convert(None)
    local = (bare - offsets.min()).tz_localize("UTC").tz_convert(zoned.tz)
    kind = "standard" if offsets.nunique() > 1 else "local"
    notes.append(
        f"The {bare_name} have no time zone, and are taken to be in the {kind} time of {zoned.tz}."
    )
    return (local, wanted) if bare is own else (own, local)


def _within(
    wanted: pd.DatetimeIndex,
    step: pd.Timedelta,
    begin: pd.Timestamp,
    end: pd.Timestamp,
    names: tuple[str, str],
    notes: list[str],
) -> pd.DatetimeIndex:
    """Steps outside the span move by whole years, if it is a whole year or has none of them."""
    outside = (wanted < begin) | (wanted + step.round("s") > end)
    if not outside.any() or not (outside.all() or end - begin >= YEAR):
        return wanted
    # On the clock of the span's first day all year, so that no hour is skipped or taken twice.
    shift = begin.utcoffset() or pd.Timedelta(0)
    plain, moved = (
        (wanted if wanted.tz is None else wanted.tz_convert(None)) + shift,
        pd.Series(wanted),
    )
    for years in sorted(
        range(begin.year - wanted[-1].year - 1, end.year - wanted[0].year + 2), key=abs
    ):
        other = plain + pd.DateOffset(years=years) - shift
        other = other if wanted.tz is None else other.tz_localize("UTC").tz_convert(wanted.tz)
        fits = (
            ((moved < begin) | (moved + step.round("s") > end))
            & (other >= begin)
            & (other + step.round("s") <= end)
        )
        moved = moved.mask(fits, pd.Series(other))
    notes.append(
        f"The {names[0]} do not reach {counted(int(outside.sum()), 'step')} of the {names[1]}, which take the same "
        "date and time in another year. Weekdays and weather may then differ."
    )
    return pd.DatetimeIndex(moved)
