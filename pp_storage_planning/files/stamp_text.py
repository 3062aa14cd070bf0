"""Parses dates and times as people write them into wall-clock times and their offsets from UTC."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from pp_storage_planning.errors import InputError

MONTH_NAMES = "jan jän,feb,mar mär mrz,apr,may mai,jun,jul,aug,sep,oct okt,nov,dec dez"
MONTHS = {
    name: number for number, names in enumerate(MONTH_NAMES.split(","), 1) for name in names.split()
}
MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
DATE = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/]\d{1,2}[-/](?:\d{4}|\d\d)"
    r"|\d{1,2}\. ?\d{1,2}\. ?(?:\d{4}|\d\d)"
    rf"|\d{{1,2}}\.?[- ]{MONTH}\.?[- ](?:\d{{4}}|\d\d)"
    rf"|{MONTH}\.? \d{{1,2}},? \d{{4}}|(?:19|20)\d{{6}}(?=[:T ]\d)"
)
TIME = (
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r"\s?(?P<half>[ap]m|uhr)?"
    r"\s?(?P<offset>z|(?:utc|gmt)?[-+]\d\d:?\d\d|[-+]\d\d)?"
    r"\s?\(?(?P<zone>[cew]es?t|mes?z|bst|utc|gmt|[ecmp][sd]t)?\)?"
)
CLOCK = re.compile(rf"{TIME}(?:\s?[-\u2013]\s?\d.*)?", re.IGNORECASE)
STAMP = re.compile(
    rf"(?:[a-z]{{2,3}}[.,]? )?(?P<date>{DATE})(?:(?:[T:_]|,?\s+){TIME})?"
    r"(?P<end>\s+(?:[-\u2013]|to|bis)\s+\d.*)?",
    re.IGNORECASE,
)


def wall_clock(stamps: pd.Series, dayfirst: bool | None) -> pd.DataFrame:
    """Return for each line the `time`, its `offset` if it has one, and the `zone` that it names."""
    codes, unique = pd.factorize(stamps)
    parts = pd.Series(unique, dtype=str).str.extract(
        re.compile(f"^{STAMP.pattern}$", re.IGNORECASE)
    )
    parts = parts.iloc[codes].set_axis(stamps.index)
    hour, minute, second = (
        parts[name].astype(float).fillna(0) for name in ("hour", "minute", "second")
    )
    half = parts.half.fillna("").str.lower()
    hour = hour.where(~half.isin(["am", "pm"]), hour % 12 + 12 * (half == "pm"))
    seconds = 3600 * hour + 60 * minute + second
    is_invalid = parts.date.isna() | (seconds > 86400) | (minute > 59) | (second > 59)
    if is_invalid.any():
        raise InputError(
            f"Line {is_invalid.idxmax()} has {stamps[is_invalid].iloc[0]!r}, "
            "which is no date and time."
        )
    offsets = parts.offset.map(
        {text: _offset_minutes(text) for text in parts.offset.dropna().unique()}
    ).astype(float)
    return pd.DataFrame(
        {
            "time": _dates(parts.date, dayfirst) + pd.to_timedelta(seconds, "s"),
            "offset": pd.to_timedelta(offsets, "min"),
            "zone": parts.zone,
        }
    )


def _offset_minutes(text: str) -> int:
    match = re.search(r"([-+])(\d\d):?(\d\d)?", text)
    return int(match[1] + "1") * (60 * int(match[2]) + int(match[3] or 0)) if match else 0


def _dates(text: pd.Series, dayfirst: bool | None) -> pd.Series:
    codes, unique = pd.factorize(text)
    if dayfirst is None and re.fullmatch(r"\d\d-\d\d-\d\d", unique[0]):
        raise InputError(
            f"{unique[0]!r} may have its year first or last. "
            "If last, pass dayfirst=True or dayfirst=False."
        )
    orders = [True, False] if dayfirst is None else [dayfirst]
    readings = [
        pd.DatetimeIndex([_date(date, order, is_given=dayfirst is not None) for date in unique])
        for order in orders
    ]
    valid = [dates for dates in readings if not dates.hasnans]
    if not valid:
        is_invalid = min(readings, key=lambda dates: dates.isna().sum()).isna()[codes]
        raise InputError(
            f"Line {text.index[is_invalid][0]} has {text[is_invalid].iloc[0]!r}, "
            "which is no date like the others."
        )
    if len(valid) > 1 and not valid[0].equals(valid[1]):
        # In the wrong order, days that follow each other lie months apart.
        valid = [
            dates
            for dates in valid
            if (np.diff(dates.unique().sort_values()) == pd.Timedelta(days=1)).all()
        ]
        if len(valid) != 1:
            raise InputError(
                f"Line {text.index[0]} has {text.iloc[0]!r}, "
                "which may have the day or the month first. Pass dayfirst=True or dayfirst=False."
            )
    return pd.Series(valid[0][codes], text.index)


def _date(text: str, dayfirst: bool, *, is_given: bool) -> pd.Timestamp:
    numbers = re.findall(r"\d+", text)
    month_name = re.search(MONTH, text, re.IGNORECASE)
    if month_name:
        year = numbers[1]
        month = str(MONTHS[month_name[0][:3].lower()])
        day = numbers[0]
    elif len(numbers) == 1:
        year = text[:4]
        month = text[4:6]
        day = text[6:]
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    elif dayfirst or ("." in text and not is_given):
        day, month, year = numbers
    else:
        month, day, year = numbers
    full_year = int(year) + 2000 if len(year) == 2 else int(year)
    try:
        return (
            pd.Timestamp(full_year, int(month), int(day)) if 1900 <= full_year <= 2200 else pd.NaT
        )
    except ValueError:
        return pd.NaT
