import pandas as pd
import pytest
from nets import factors, two_buses

import pp_storage_planning as psp
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request


def lined_up(stamps, prices):
    study = prepare(
        Request.of(net=two_buses(), profiles=pd.DataFrame({"load": 0.5}, stamps), prices=prices)
    )
    return study.main_case.prices.tolist(), " ".join(study.notes)


def test_prices_of_another_year_go_by_the_calendar():
    price_stamps = pd.date_range("2023-01-01", periods=8760, freq="h", tz="Europe/Berlin")
    prices = pd.Series(
        1e4 * price_stamps.month + 100 * price_stamps.day + price_stamps.hour, price_stamps
    )
    values, _ = lined_up(pd.date_range("2028-02-29 22:00", periods=2, freq="h", tz="UTC"), prices)
    assert values == [22823, 30100]  # 29 February is the 28th again
    values, notes = lined_up(
        pd.date_range("2016-12-31 23:00", periods=2, freq="h", tz="Europe/Berlin"), prices
    )
    assert values == [123123, 10100]
    assert "another year" in notes


def test_stamps_without_a_zone_take_the_local_time_of_the_other_but_never_utc():
    price_stamps = pd.date_range("2025-06-02", periods=24, freq="h", tz="Europe/Berlin")
    naive_stamps = pd.date_range("2025-06-02 10:00", periods=2, freq="h")
    prices = pd.Series(price_stamps.hour, price_stamps)
    values, notes = lined_up(naive_stamps, prices)
    assert values == [10, 11]
    assert "local time of Europe/Berlin" in notes
    with pytest.raises(psp.InputError, match="timezone"):
        lined_up(naive_stamps, prices.tz_convert("UTC"))


@pytest.mark.parametrize("has_stamps", [True, False])
def test_prices_with_stamps_as_text_are_matched_by_them(has_stamps):
    profiles = factors([0.5] * 4)
    prices = pd.Series([10.0, 20, 30, 40], profiles.index.astype(str))
    profiles = profiles if has_stamps else profiles.set_axis(prices.index)
    study = prepare(
        Request.of(net=two_buses(), profiles=profiles, prices=prices[::-1], step_hours=1)
    )
    assert study.main_case.prices.tolist() == [10, 20, 30, 40]
