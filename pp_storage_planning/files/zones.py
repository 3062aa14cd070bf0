"""Turns wall-clock times into instants.

This takes care of the hour that is missing in spring and the one that is repeated in autumn.
"""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo

import numpy as np
import pandas as pd

from pp_storage_planning.errors import InputError

Zone = str | dt.tzinfo | None
CENTRAL = "Europe/Berlin"
WESTERN = "Europe/London"
EASTERN = "Europe/Helsinki"
EUROPE = (CENTRAL, WESTERN, EASTERN)
NEW_YORK = "America/New_York"
CHICAGO = "America/Chicago"
DENVER = "America/Denver"
LOS_ANGELES = "America/Los_Angeles"
AMERICA = (NEW_YORK, CHICAGO, DENVER, LOS_ANGELES)
ZONES_TOLD_BY_OFFSETS = (*EUROPE, *AMERICA, "Australia/Sydney")
# A file that names standard time often means local time, so both are tried.
ZONE_ABBREVIATIONS = {
    "ces?t|mes?z": (CENTRAL, 1),
    "wes?t|bst": (WESTERN, 0),
    "ees?t": (EASTERN, 2),
    "(?-i:E[SD]T)": (NEW_YORK, -5),
    "(?-i:C[SD]T)": (CHICAGO, -6),
    "(?-i:M[SD]T)": (DENVER, -7),
    "(?-i:P[SD]T)": (LOS_ANGELES, -8),
}
SUMMER = r"(?i)[cew]est|mesz|bst|[ecmp]dt"


def instants(
    clock: pd.DataFrame,
    meters: pd.Series,
    hint: str,
    timezone: Zone,
    marks: str | None,
    notes: list[str],
) -> pd.Series:
    """Return the instant of each line, in the time zone that fits the times best.

    Args:
        clock: As from `wall_clock`, in the order of time.
        meters: The meter of each line.
        hint: Text that may name the zone.
        timezone: The zone that the user gave, if any.
        marks: Whether a time is the "start" or the "end" of its step, if that is known.
        notes: Receives what had to be assumed.
    """
    if clock.time.dt.tz is not None:
        return clock.time
    if clock.offset.notna().any():
        return _by_offsets(clock)
    hint = " ".join([hint, *clock.zone.dropna().unique()])
    named = _named_zones(hint)
    winter = pd.Timestamp("2021-01-01")
    agrees = timezone and any(
        winter.tz_localize(timezone) == winter.tz_localize(zone) for zone in named[-1:]
    )
    zones = (
        [timezone]
        if timezone and (agrees or not named) and named != [dt.UTC]
        else named or [None, *EUROPE]
    )
    # Meters often stamp the end of a step by the clock of its start, such as 02:00 in the night
    # that skips it.
    unique = clock.time.drop_duplicates().sort_values()
    ends_days = (
        marks is None
        and unique.iloc[-1] == unique.iloc[-1].normalize()
        and unique.iloc[0] != unique.iloc[0].normalize()
    )
    steps = [pd.Timedelta(0), *unique.diff().mode()[: int(marks == "end" or ends_days)]]
    readings = [
        (zone, _localised(clock.assign(time=clock.time - step), meters, zone) + step)
        for zone in zones
        for step in steps
    ]
    zone, best = min(readings, key=lambda reading: _irregularity(reading[1], meters))
    missing = best.isna()
    if missing.any():
        raise InputError(
            f"Line {missing.idxmax()} has {clock.time[missing].iloc[0]:%Y-%m-%d %H:%M}, which the "
            f"clocks of {zone} skip. For standard time all year, pass a timezone such as '+01:00'."
        )
    if zone is not None and not (named or timezone):
        notes.append(
            f"The clock changes are those of {zone}, so the times are taken as local there. "
            "See timezone."
        )
    elif (
        not timezone
        and len(named) > 1
        and zone == named[0]
        and isinstance(zone, str)
        and not re.search(SUMMER, hint)
    ):
        standard = _localised(clock, meters, named[1])
        if (standard != best).any() and _irregularity(standard, meters) == _irregularity(
            best, meters
        ):
            notes.append(
                f"The file names standard time, but is read with the summer time of {zone}. "
                "See timezone."
            )
    return best


def _fixed_offset(hours: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(hours=hours))


def _named_zones(text: str) -> list[Zone]:
    match = re.search(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", text)
    if match and match[0] in zoneinfo.available_timezones():
        return [match[0]]
    text = re.sub("(?<=[a-z])UTC", " UTC", text)
    for pattern, (zone, hours) in ZONE_ABBREVIATIONS.items():
        if re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text, re.IGNORECASE):
            return [zone, _fixed_offset(hours)]
    match = re.search(
        r"(?<![a-z])(?:utc|gmt)(?![a-z]) ?(?:([-+]\d\d?)(?::([0-5]\d))?)?", text, re.IGNORECASE
    )
    if match:
        hours = int(match[1] or 0)
        if abs(hours) < 15:
            local = [
                zone
                for zone, standard in ZONE_ABBREVIATIONS.values()
                if hours and hours - standard in (0, 1)
            ]
            return [_fixed_offset(hours + np.sign(hours) * int(match[2] or 0) / 60), *local]
    return []


def _by_offsets(clock: pd.DataFrame) -> pd.Series:
    lacks_offset = ~(clock.offset.abs() < pd.Timedelta(hours=15))
    if lacks_offset.any():
        raise InputError(
            f"Line {lacks_offset.idxmax()} has no valid offset from UTC, "
            "though other lines have one."
        )
    utc = (clock.time - clock.offset).dt.tz_localize("UTC")
    if clock.offset.nunique() == 1:
        return utc.dt.tz_convert(dt.timezone(clock.offset.iloc[0]))
    local = (utc.dt.tz_convert(zone) for zone in ZONES_TOLD_BY_OFFSETS)
    return next((times for times in local if (times.dt.tz_localize(None) == clock.time).all()), utc)


def _localised(clock: pd.DataFrame, meters: pd.Series, zone: Zone) -> pd.Series:
    """Return the times as local times of `zone`, with NaT for one that does not exist there."""
    if zone is None:
        return clock.time
    is_first = ~pd.DataFrame({"time": clock.time, "meter": meters}).duplicated()
    by_clock = clock.time.dt.tz_localize(zone, ambiguous=is_first.to_numpy(), nonexistent="NaT")
    if "elapsed" not in clock:
        return by_clock
    counted = (clock.time - clock.elapsed).dt.tz_localize(
        zone, ambiguous="NaT", nonexistent="NaT"
    ) + clock.elapsed
    return min(by_clock, counted, key=lambda times: _irregularity(times, meters))


def _irregularity(times: pd.Series, meters: pd.Series) -> int:
    """Score the times that do not exist or occur twice, and the changes of the step."""
    repeats = pd.DataFrame({"time": times, "meter": meters}).duplicated().sum()
    steps = times.dropna().drop_duplicates().sort_values().diff().dropna().to_numpy()
    return int(10 * times.isna().sum() + repeats + (steps[1:] != steps[:-1]).sum())
