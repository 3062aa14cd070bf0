import pandas as pd
import pytest
from forms import as_text
from profile_tables import DAY, LOAD, NET, assert_read_as, at, rows, sample, table_text

import pp_storage_planning as psp


@pytest.mark.parametrize("start", ["2025-03-29", "2025-10-25"])
def test_ends_that_are_stamped_by_the_clock_of_their_start(saved, start):
    frame = sample(start, "15min", 400, "Europe/Berlin")[
        : str(pd.Timestamp(start).date() + pd.Timedelta(days=2))
    ]
    ends = frame.set_axis(frame.index.tz_localize(None) + pd.Timedelta(minutes=15))
    assert_read_as(psp.read_profiles(saved(as_text(ends)), NET), frame)


@pytest.mark.parametrize(
    ("header", "row"),
    [("time,Houses", "{}Z,{}"), ("HourUTC,Houses", "{},{}"), ("time,Zeitzone,Houses", "{},UTC,{}")],
)
def test_timezone_never_moves_a_file_that_names_its_own(saved, header, row):
    path = saved(table_text(header, lambda i: row.format(at(i), i)))
    frame = psp.read_profiles(path, NET, timezone="Europe/Berlin")[LOAD]
    assert frame.index.tolist() == pd.date_range(DAY, periods=48, freq="h", tz="UTC").tolist()
    assert str(frame.index.tz) == "Europe/Berlin"


def test_the_repeated_hour_keeps_its_order_with_the_newest_row_first(saved):
    lines = [f"26.10.2025 {hour}:00,{step}" for step, hour in enumerate([0, 1, 2, 2, 3, 4])]
    profiles = psp.read_profiles(
        saved(rows("time,Houses", *lines[::-1])), NET, timezone="Europe/Berlin"
    )
    assert profiles[LOAD][0].tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("date", "zone", "is_noted"), [("07-15", "EST", 1), ("07-15", "EDT", 0), ("01-15", "EST", 0)]
)
def test_standard_time_in_summer_gets_a_note(saved, date, zone, is_noted):
    path = saved(table_text("time,Houses [MW]", lambda i: f"2025-{date} {i}:00 {zone},1", 4))
    assert len(psp.read_profiles(path, NET)[LOAD].attrs["notes"]) == is_noted
    fixed = psp.read_profiles(path, NET, timezone="-05:00")[LOAD]
    assert zone == "EDT" or fixed.index[0] == pd.Timestamp(f"2025-{date} 05:00Z")
