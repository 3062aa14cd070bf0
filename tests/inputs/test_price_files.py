import numpy as np
import pandas as pd
import pytest
from nets import factors, two_buses

import pp_storage_planning as psp
from pp_storage_planning.study.request import Request, prepare

HOUR = pd.Timedelta(hours=1)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(".,", ",."))


def entsoe_now(t, v):
    start, end = (
        f"{each:%d/%m/%Y %H:%M:%S}" + f" ({each:%Z})" * (each.hour in (2, 3))
        for each in (t, t + HOUR)
    )
    return f'"{start} - {end}","BZN|FR","Without Sequence","{v}","",""'


PORTALS = {
    "ENTSO-E, old": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"',
        lambda t, v: f'"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}","{v}","EUR"',
    ),
    "ENTSO-E": (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)",'
        '"Intraday Price (EUR/MWh)"',
        entsoe_now,
    ),
    "SMARD": (
        "Datum von;Datum bis;Belgien [€/MWh] Originalauflösungen",
        lambda t, v: f"{t:%d.%m.%Y %H:%M};{t + HOUR:%d.%m.%Y %H:%M};{german(v)}",
    ),
    "SMARD, English": (
        "Start date;End date;Belgium [€/MWh] Original resolutions",
        lambda t, v: f"{t:%b %d, %Y %I:%M %p};{t + HOUR:%b %d, %Y %I:%M %p};{v:,.2f}",
    ),
    "Nord Pool": (
        "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)",
        lambda t, v: f"{t:%d.%m.%Y %H:%M:%S};{t + HOUR:%d.%m.%Y %H:%M:%S};{v}",
    ),
    "Nord Pool, old": (
        "Elspot Prices in EUR/MWh\nData was last updated 31-12-2025\n;Hours;SYS",
        lambda t, v: f"{t:%d-%m-%Y};{t:%H}\u00a0-\u00a0{t + HOUR:%H};{german(v)}",
    ),
    "energy-charts": (
        'Date (GMT+1),Day Ahead Auction (DE-LU)\n,"Price (EUR/MWh, EUR/tCO2)"',
        lambda t, v: f"{t.isoformat(timespec='minutes')},{v}",
    ),
    "cents": (
        "time;Preis in ct/kWh",
        lambda t, v: f"{t:%d.%m.%Y %H:%M};{v / 10:.4f}".replace(".", ",").replace(",", ".", 2),
    ),
    "per kWh": ("time,price_eur_per_kwh", lambda t, v: f"{t:%Y-%m-%dT%H:%M%z},{v / 1000:.5f}"),
    "periods": (
        "Date,Hour,Price [EUR/MWh]",
        lambda t, v: f"{t:%Y-%m-%d},{(t - t.normalize()) // HOUR + 1},{v}",
    ),
}


@pytest.mark.parametrize("start", ["2025-03-29", "2025-10-25"])
@pytest.mark.parametrize("portal", PORTALS)
def test_a_portals_export_across_a_clock_change(tmp_path, portal, start):
    stamps = pd.date_range(
        start, pd.Timestamp(start) + pd.Timedelta(days=3), freq="h", tz="Europe/Berlin"
    )[:-1]
    values, (header, row) = (
        np.random.default_rng(0).uniform(-100, 1500, len(stamps)).round(2),
        PORTALS[portal],
    )
    (tmp_path / "p.csv").write_text("\n".join([header, *map(row, stamps, values)]), "utf-8")
    prices = psp.read_prices(tmp_path / "p.csv")
    assert prices.index.tolist() == stamps.tolist()
    np.testing.assert_allclose(prices, values)


def write(tmp_path, header, *cells):
    lines = [f"2025-06-02 {hour:02}:00,{cell}" for hour, cell in enumerate(cells)]
    (tmp_path / "p.csv").write_text("\n".join([header, *lines]), "utf-8")
    return tmp_path / "p.csv"


def test_several_prices_need_a_column(tmp_path):
    path = write(tmp_path, "time,DK 1 [€/MWh],DK 2 [€/MWh],Spain [€/MWh]", "10,20,-", "11,21,31")
    with pytest.raises(psp.InputError, match=r"'DK 1 .*'DK 2 .*'Spain"):
        psp.read_prices(path)
    with pytest.raises(psp.InputError, match="'dk' fits"):
        psp.read_prices(path, "dk")
    assert psp.read_prices(path, "dk 2").tolist() == [20, 21]


def test_small_prices_need_a_unit(tmp_path):
    path = write(tmp_path, "time,price", 0.08, 0.31)
    with pytest.raises(psp.InputError, match="Pass unit"):
        psp.read_prices(path)
    assert psp.read_prices(path, unit="EUR/kWh").tolist() == [80, 310]


@pytest.mark.parametrize(
    "unit", ["c€/kWh", "Cent / kWh", "Rp./kWh", "GBp/kWh", "ct je kWh", "EURct/kWh", "öre/kWh"]
)
def test_cents(tmp_path, unit):
    assert psp.read_prices(write(tmp_path, f"time,Preis [{unit}]", 2.5, 8.5)).tolist() == [25, 85]


def test_what_is_too_high_per_kwh_needs_a_unit(tmp_path):
    path = write(tmp_path, "time,Preis pro kWh", 8.5, 9.5)
    with pytest.raises(psp.InputError, match="cents"):
        psp.read_prices(path)
    assert psp.read_prices(path, unit="ct/kWh").tolist() == [85, 95]


def test_prices_that_end_early_say_where(tmp_path):
    path = write(tmp_path, "time,price", 10, 20, "-", "-")
    assert psp.read_prices(path).tolist() == [10, 20]
    with pytest.raises(psp.InputError, match="to 2025-06-02 01:00, which does not cover"):
        psp.plan(two_buses(), factors([0.5] * 4), prices=path)


def lined_up(stamps, prices):
    study = prepare(
        Request(net=two_buses(), profiles=pd.DataFrame({"load": 0.5}, stamps), prices=prices)
    )
    return study.prices.tolist(), " ".join(study.notes)


def test_prices_of_another_year_go_by_the_calendar():
    own = pd.date_range("2023-01-01", periods=8760, freq="h", tz="Europe/Berlin")
    prices = pd.Series(1e4 * own.month + 100 * own.day + own.hour, own)
    values, _ = lined_up(pd.date_range("2028-02-29 22:00", periods=2, freq="h", tz="UTC"), prices)
    assert values == [22823, 30100]  # 29 February is the 28th again
    values, notes = lined_up(
        pd.date_range("2016-12-31 23:00", periods=2, freq="h", tz="Europe/Berlin"), prices
    )
    assert values == [123123, 10100]
    assert "another year" in notes


def test_stamps_without_a_zone_take_the_local_time_of_the_other_but_never_utc():
    own = pd.date_range("2025-06-02", periods=24, freq="h", tz="Europe/Berlin")
    bare, prices = pd.date_range("2025-06-02 10:00", periods=2, freq="h"), pd.Series(own.hour, own)
    values, notes = lined_up(bare, prices)
    assert values == [10, 11]
    assert "local time of Europe/Berlin" in notes
    with pytest.raises(psp.InputError, match="timezone"):
        lined_up(bare, prices.tz_convert("UTC"))


@pytest.mark.parametrize("has_stamps", [True, False])
def test_prices_with_stamps_as_text_are_matched_by_them(has_stamps):
    profiles = factors([0.5] * 4)
    prices = pd.Series([10.0, 20, 30, 40], profiles.index.astype(str))
    profiles = profiles if has_stamps else profiles.set_axis(prices.index)
    study = prepare(Request(net=two_buses(), profiles=profiles, prices=prices[::-1], step_hours=1))
    assert study.prices.tolist() == [10, 20, 30, 40]
