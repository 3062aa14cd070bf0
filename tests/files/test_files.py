import contextlib
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from forms import ENCODINGS, STAMPS, as_text
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import two_buses
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_storage_planning as psp

NET = two_buses()
NET.load["q_mvar"], NET.sgen["name"] = 0.5, "Dächer"
LOAD, SGEN = ("load", "p_mw"), ("sgen", "p_mw")


def sample(start="2025-02-01", freq="h", periods=48, tz=None, seed=0):
    values = np.random.default_rng(seed).uniform(0, 2000, (periods, 2)).round(2)
    return pd.DataFrame(
        values,
        pd.date_range(start, periods=periods, freq=freq, tz=tz),
        ["Houses [kW]", "Dächer [kW]"],
    )


def assert_read_as(profiles, frame):
    for key, factor, column in ((LOAD, 1, 0), (("load", "q_mvar"), 0.5, 0), (SGEN, 1, 1)):
        assert profiles[key].index.tolist() == frame.index.tolist()
        np.testing.assert_allclose(
            profiles[key][0], factor * frame.iloc[:, column] / 1000, rtol=1e-12
        )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def save(content, name="table.csv"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save


forms = st.fixed_dictionaries(
    {
        "stamps": st.sampled_from(list(STAMPS)),
        "separator": st.sampled_from(",;\t|"),
        "decimal": st.sampled_from(".,"),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(list(ENCODINGS)),
    }
    | dict.fromkeys(
        ("thousands", "title", "footer", "spaces", "blank_rows", "reverse", "upper"), st.booleans()
    )
)
spans = st.sampled_from(
    [("2025-02-01", None), ("2025-03-29", "Europe/Berlin"), ("2025-10-25", "Europe/London")]
)


@settings(max_examples=120)
@given(forms, spans, st.sampled_from([1, 4]), st.integers(0, 1000))
def test_any_form_reads_back_the_same(saved, form, span, per_hour, seed):
    frame = sample(span[0], f"{60 // per_hour}min", 60 * per_hour, span[1], seed)
    assert_read_as(psp.read_profiles(saved(as_text(frame, **form)), NET), frame)


def other_containers(frame, folder):
    frame.to_parquet(folder / "table.parquet")
    with pd.ExcelWriter(folder / "table.xlsx") as book:
        pd.DataFrame([["Read me"]]).to_excel(book, sheet_name="About", header=False, index=False)
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    return folder / "table.parquet", folder / "table.xlsx"


@settings(max_examples=200)
@given(
    st.integers(0, 2),
    st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=3), st.integers(0, 40)), max_size=4),
)
def test_a_damaged_file_raises_only_input_errors(saved, originals, kind, damages):
    data = originals[kind]
    for share, noise, lost in damages:
        at = int(share * len(data))
        data = data[:at] + noise + data[at + lost :]
    with contextlib.suppress(psp.InputError):
        profiles = psp.read_profiles(saved(data), NET)
        assert all(np.isfinite(frame).all(axis=None) for frame in profiles.values())


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    frame = sample(periods=8)
    paths = other_containers(frame, tmp_path_factory.mktemp("originals"))
    return [as_text(frame, title=True), *(path.read_bytes() for path in paths)]


def test_excel_and_parquet(tmp_path):
    for path in other_containers(sample(), tmp_path):
        assert_read_as(psp.read_profiles(path, NET), sample())
    zoned = sample("2025-10-25", tz="Europe/Madrid")
    zoned.to_parquet(tmp_path / "zoned.parquet")
    assert_read_as(psp.read_profiles(tmp_path / "zoned.parquet", NET), zoned)


def rows(*lines):
    return "\n".join(lines) + "\n"


def hours(header, cell, count=48):
    return rows(header, *(cell(step) for step in range(count)))


DAY = pd.Timestamp("2025-02-13")


def at(step, minutes=60):
    return f"{DAY + pd.Timedelta(minutes=minutes * step):%Y-%m-%d %H:%M}"


def one(step):
    return f"{at(step)},1"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (hours("time,Houses", lambda i: f"{at(i)},{i}", 49), {}),  # the end point
        (hours("time,Houses", lambda i: f"{at(i + 1)},{i}"), {}),  # stamped at the end
        (
            hours("Date;Time;Houses", lambda i: f"{13 + i // 24}.02.25;{i % 24 + 1}:00;{i}"),
            {},
        ),  # 24:00
        (hours("Date,Hour,Houses", lambda i: f"2025-02-{13 + i // 24},{i % 24 + 1},{i}"), {}),
        (hours("Date,Hour,Houses", lambda i: f"2025-02-{13 + i // 24},{i % 24},{i}"), {}),
        (hours("year,month,day,hour,Houses", lambda i: f"2025,2,{13 + i // 24},{i % 24},{i}"), {}),
        (hours("time,Houses", lambda i: f"{13 + i // 24}-Feb-2025 {i % 24}:00,{i}"), {}),
        (hours("time,Houses", lambda i: f"{45701 + i / 24:.8f},{i}"), {}),  # Excel's days
        (hours("time,Houses", lambda i: f"{at(i * 7 % 48)},{i * 7 % 48}"), {}),  # unsorted
        (hours("time,Houses (W)", lambda i: f"{at(i)},{i}e6"), {}),
        (hours("time,houses_kwh", lambda i: f"{at(i)},{i}000", 20), {}),
        (hours("time,Houses\n,kW", lambda i: f"{at(i)},{i}000"), {}),
        (hours("time,load\n,-", lambda i: f"{at(i)},{i}"), {}),  # the unit of a factor
        (hours("All values in kW\ntime,Houses", lambda i: f"{at(i)},{i}000"), {}),
        (hours("time,Houses", lambda i: f"{at(i)},{i}000"), {"unit": "kW"}),
        (
            hours("time,Meter 7 [kW],Temperature", lambda i: f"{at(i)},{i}000,warm"),
            {"columns": {"meter 7": "Houses"}},
        ),
        (
            hours("Date;Time;Houses", lambda i: f"{13 + i // 24}.02.25;{(i + 1) % 24}:00;{i}"),
            {},
        ),  # 00:00 for 24:00
        (hours("Fecha;Hora;Houses", lambda i: f"{13 + i // 24}/02/2025;{i % 24 + 1};{i}"), {}),
        (hours("Datum;Houses", lambda i: f"202502{13 + i // 24}{i % 24:02};{i}"), {}),
        (hours(",time,Houses,Status", lambda i: f"{i},{at(i)},{i},0"), {}),
        (hours("time;Houses;Status\nformat;kW;", lambda i: f"{at(i)};{i}000;ok"), {}),
        (hours("time;Houses", lambda i: f"{at(i)};{i}000 kW"), {}),
        (hours("time;load", lambda i: f"{at(i)};{i}00%"), {}),
        (hours("time;load", lambda i: f"{at(i)};{i}00"), {"unit": "%"}),
        (hours("time;Houses [kWh/15min]", lambda i: f"{at(i)};{250 * i}"), {}),
        (hours("time;Wing W", lambda i: f"{at(i)};{i}"), {"columns": {"Wing W": "Houses"}}),
        (hours("Yearly total: 3500 kWh\ntime;Houses", lambda i: f"{at(i)};{i}"), {}),
        (hours("meter,time,kW", lambda i: f"Houses,{at(i)},{i}000"), {}),
        (hours("time,load [%]", lambda i: f"{at(i)},{i}00"), {}),
        (hours("time,Houses", lambda i: f"{at(i)},{'' if i == 5 else i}"), {"fill_gaps": True}),
    ],
)
def test_each_hour_has_its_number_in_mw(saved, text, options):
    frame = psp.read_profiles(saved(text), NET, **options)[LOAD]
    assert len(frame) in (20, 48)
    assert frame.index.tolist() == pd.date_range(DAY, periods=len(frame), freq="h").tolist()
    np.testing.assert_allclose(frame[0], np.arange(len(frame)))


def test_a_meter_export_has_one_row_for_each_meter_and_step(saved):
    frame = sample("2025-10-26", "15min", 100, "Europe/Berlin")
    lines = [
        f"{name};{stamp:%d.%m.%Y %H:%M};{value / 4:.4f};kWh;ok".replace(".", ",").replace(
            ",", ".", 2
        )
        for name, column in zip(("Houses", "Dächer"), frame, strict=True)
        for stamp, value in frame[column].items()
    ]
    assert_read_as(
        psp.read_profiles(saved(rows("Meter;Time;Value;Unit;Status", *lines)), NET), frame
    )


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
    path = saved(hours(header, lambda i: row.format(at(i), i)))
    frame = psp.read_profiles(path, NET, timezone="Europe/Berlin")[LOAD]
    assert frame.index.tolist() == pd.date_range(DAY, periods=48, freq="h", tz="UTC").tolist()
    assert str(frame.index.tz) == "Europe/Berlin"


def test_files_with_the_same_columns_follow_each_other(saved):
    parts = [
        saved(as_text(part), f"{number}.csv")
        for number, part in enumerate((sample()[24:], sample()[:24]))
    ]
    assert_read_as(psp.read_profiles(parts, NET), sample())


def test_reactive_power_has_a_column_of_its_own(saved):
    text = hours("time,Houses [kW],Houses [kvar]", lambda i: f"{at(i)},100,{i}", 5)
    assert psp.read_profiles(saved(text), NET)["load", "q_mvar"][0].tolist() == pytest.approx(
        np.arange(5) / 1000
    )


def test_energy_is_spread_over_the_length_of_its_own_row(saved):
    lines = [f"{at(i)},4" for i in range(6)] + [f"{at(i, 15)},2" for i in range(24, 32)]
    frame = psp.read_profiles(saved(rows("time,Houses [MWh]", *lines)), NET)[LOAD]
    assert frame[0].tolist() == [4] * 24 + [8] * 8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hours("time;Houses", lambda i: f"01/02/2025 {i}:00;1", 24), "dayfirst=True"),
        (hours("time;Houses", lambda i: f"{at(i)};{'1.234' if i else '987'}"), "decimal='.'"),
        (hours("time;Houses", lambda i: f"{at(i)};{'1.5' if i else '2,5'}"), "Line 2 has '2,5'"),
        (hours("time,Houses", lambda i: f"{at(i)},1,5"), "both the separator and the decimal mark"),
        (
            hours("time,Houses", lambda i: f"{at(i)},{'oops' if i == 3 else 1}"),
            "Line 5 has 'oops' for 'Houses'",
        ),
        (
            hours("time,Houses", lambda i: f"{at(i + (i > 8))},1", 20),
            "first at 2025-02-13 09:00.*fill_gaps",
        ),
        (
            hours("time,Houses", lambda i: f"{at(min(i, 20))},{i}", 22),
            "2025-02-13 20:00 occurs twice",
        ),
        (
            hours("time,Houses", lambda i: f"{at(i)[: 7 if i == 47 else 99]},1"),
            "Line 49 cannot be read",
        ),
        (
            hours("time,Houses [W]", lambda i: f"{at(i)},{-9999 if i == 9 else 50}"),
            "no value at 1 step.*09:00",
        ),
        (hours("time,Hoses", lambda i: f"{at(i)},1"), "'Hoses' matches nothing"),
        (hours("time,Houses,Houses", lambda i: f"{at(i)},1,2"), "'Houses' twice"),
        (hours("time,load [kW]", lambda i: f"{at(i)},1"), "is a factor"),
        (hours("time,Houses [kWh]", lambda i: f"{at(i)},{i}"), "meter's register"),
        (hours("time,Houses [kWh]", lambda i: f"{at(i)},{900 + i // 3}", 20), "meter's register"),
        (hours("In kW\ntime,load", lambda i: f"{at(i)},500"), "is a factor"),
        (hours("time,Houses,load", lambda i: f"{at(i)},{'#REF!' if i else 1},1"), "'#REF!'"),
        (hours("time,Houses", lambda i: f"{at(i)[2:]},1", 24), "year first or last"),
        (rows("load", "0.5", "0.6", '""', "0.7"), "missing step"),
        (hours("Houses [kWh]", lambda i: "1"), "Pass step_hours"),
        (
            hours("time,load,Dächer", lambda i: f"{at(i)},1,{3 if i == 12 else 'Standby'}"),
            "'Standby' for 'Dächer'",
        ),
        (hours("time,load,Dächer [kW]", lambda i: f"{at(i)},1,Standby"), "'Standby' for 'Dächer"),
        (hours("time,load [%]", lambda i: f"{at(i)},0.8"), "may hold factors"),
        (hours("time,Houses [p.u.]", lambda i: f"{at(i)},0.8"), "is per unit"),
        (
            hours("time,Houses,time,Dächer", lambda i: f"{at(i)},1,{at(i + 2)},2"),
            "Column 3, 'time', has other times",
        ),
        (
            rows(hours("time,Houses [kW]", one, 3), "time,Houses [MW]", one(3), one(4)),
            "Line 6 starts a table",
        ),
        (
            rows(hours("In kW\ntime,Houses", one, 3), "In MW", "time,Houses", one(3), one(4)),
            "Line 7 starts a table",
        ),
        (
            rows("time,load,pv", *(f"{at(i)},1,0" if i - 2 else "time,pv,load" for i in range(5))),
            "Line 4 starts",
        ),
        (b"\x80\x04\x95", "pickle"),
        ("", "empty"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(saved, text, message):
    with pytest.raises(psp.InputError, match=f"table.csv: .*{message}"):
        psp.read_profiles(saved(text), NET)


@pytest.mark.parametrize("name", ["S [kVA]", "S_MVA", "I [A]", "U (kV)"])
def test_what_is_no_power_is_not_read_as_one(saved, name):
    with pytest.raises(psp.InputError, match="no active or reactive power"):
        psp.read_profiles(
            saved(hours(f"time,{name}", lambda i: f"{at(i)},1")), NET, columns={name: "Houses"}
        )


def test_a_code_for_no_value_is_a_value_among_its_like(saved):
    text = hours("time,Houses [W]", lambda i: f"{at(i)},{-990 - i}")
    assert psp.read_profiles(saved(text), NET)[LOAD][0].iloc[9] == pytest.approx(-999e-6)


def test_the_limits_are_checked_before_the_work(saved, tmp_path):
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(3_000_000))
    for path, options, message in (
        (tmp_path / "large.xlsx", {"max_megabytes": 1}, "Unpacked, the file has 3 MB"),
        (saved(as_text(sample())), {"max_megabytes": 1e-4}, "Raise max_megabytes"),
        (saved(as_text(sample())), {"max_values": 50}, "Raise max_values"),
    ):
        with pytest.raises(psp.InputError, match=message):
            psp.read_profiles(path, NET, **options)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".xlsx"])
def test_a_folder_of_results_gives_the_profiles_back(tmp_path, suffix):
    net, values = two_buses(), np.arange(12) / 20
    net.load["scaling"] = 0.5
    ConstControl(net, "load", "p_mw", [0], [0], DFData(pd.DataFrame({0: values})))
    OutputWriter(
        net,
        range(12),
        str(tmp_path),
        suffix,
        log_variables=[("res_load", "p_mw"), ("res_bus", "vm_pu")],
    )
    run_timeseries(net, range(12), verbose=False, numba=False, recycle=False)
    np.testing.assert_allclose(psp.read_profiles(tmp_path, net)[LOAD][0], values)


def test_simulated_plants_become_factors_or_an_elements_power(saved):
    pvgis = rows(
        "Radiation database:\tPVGIS-SARAH3", "", "Nominal power of the PV system (c-Si) (kWp):\t5.0",
        "time,P,G(i),H_sun", *(f"20200601:{hour:02}10,{500 * hour}.0,1.5,2.5" for hour in range(3)), "",
        "P: PV system power (W)",
    )  # fmt: skip
    ninja = rows(
        "# Renewables.ninja Solar PV (Point API) - 50.0, 8.0", "# Units: time in UTC, local_time in Europe/Berlin",
        '# {"params": {"capacity": "5", "lat": "50.0"}}', "time,local_time,electricity",
        *(f"2020-06-01 {hour:02}:00,2020-06-01 {hour + 2:02}:00,{hour / 2}" for hour in range(3)),
    )  # fmt: skip
    for text, column in ((pvgis, "P"), (ninja, "electricity")):
        frame = psp.read_profiles(saved(text), NET)[SGEN]
        assert (
            frame.index.tolist()
            == pd.date_range("2020-06-01", periods=3, freq="h", tz="UTC").tolist()
        )
        assert frame[0].tolist() == pytest.approx([0, 0.1, 0.2])
        own = psp.read_profiles(saved(text), NET, columns={column: "Dächer"})[SGEN]
        assert own[0].tolist() == pytest.approx([0, 5e-4, 1e-3])


def test_files_are_lined_up_on_the_finest_step_and_across_years(saved):
    load = saved(hours("time,load", lambda i: f"{at(i + 1)},{i}", 3), "load.csv")
    pv = saved(hours("time,pv", lambda i: f"2019{at(i, 30)[4:]},{i}", 12), "pv.csv")
    profiles = psp.read_profiles([load, pv], NET)
    assert profiles[LOAD][0].tolist() == [0, 0, 1, 1, 2, 2]
    assert profiles[SGEN][0].tolist() == [2, 3, 4, 5, 6, 7]


def test_plan_takes_paths_and_repeats_what_was_assumed(saved):
    path = saved(
        hours("time,Houses,Price [ct/kWh]", lambda i: f"{at(i)},{1.2 if i == 19 else 0.5},8", 30)
    )
    plan, frame = psp.plan(two_buses(), path), pd.read_csv(path, index_col=0, parse_dates=True)
    clean = psp.plan(two_buses(), frame[["Houses"]], prices=80)
    pd.testing.assert_series_equal(plan.costs, clean.costs)
    for each in (plan, psp.plan(two_buses(), psp.read_profiles(path, two_buses()))):
        assert any("taken as MW" in note for note in each.notes)


@pytest.mark.parametrize("header", ["load", "load [%]"])
@pytest.mark.parametrize("decimal", [None, ","])
def test_excel_cells_in_percent_are_read_as_they_show(tmp_path, header, decimal):
    book = openpyxl.Workbook()
    book.active.append(["time", header, "pv [%]"])
    for step, factor in enumerate([0.5, 1.2345, 1]):
        book.active.append([at(step), factor, 100 * factor])
        book.active.cell(step + 2, 2).number_format, book.active.cell(step + 2, 3).number_format = (
            "0.0%",
            '0"%"',
        )
    book.save(tmp_path / "shares.xlsx")
    profiles = psp.read_profiles(tmp_path / "shares.xlsx", NET, decimal=decimal)
    np.testing.assert_allclose(profiles[LOAD][0], NET.load.p_mw[0] * np.array([0.5, 1.2345, 1]))
    np.testing.assert_allclose(profiles[SGEN][0], NET.sgen.p_mw[0] * np.array([0.5, 1.2345, 1]))


def test_headers_and_times_may_repeat_if_they_agree(saved):
    lines = [f"{at(i)},{i},{at(i)},{2 * i}" for i in range(6)]
    header = "time,Houses,time,Dächer"
    text = rows("Morning in kW", header, *lines[:3], "Later in kW", header.upper(), *lines[3:])
    profiles = psp.read_profiles(saved(text), NET)
    np.testing.assert_allclose(
        [profiles[LOAD][0], profiles[SGEN][0]], np.outer([1e-3, 2e-3], range(6))
    )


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
    path = saved(hours("time,Houses [MW]", lambda i: f"2025-{date} {i}:00 {zone},1", 4))
    assert len(psp.read_profiles(path, NET)[LOAD].attrs["notes"]) == is_noted
    fixed = psp.read_profiles(path, NET, timezone="-05:00")[LOAD]
    assert zone == "EDT" or fixed.index[0] == pd.Timestamp(f"2025-{date} 05:00Z")


@pytest.mark.parametrize("sign", [1, -1])
def test_generation_with_a_meters_sign_gets_a_note(saved, sign):
    plan = psp.plan(
        two_buses(), saved(hours("time,load,pv", lambda i: f"{at(i)},0.1,{sign * i / 10}", 4))
    )
    assert any("sgen 0 is never positive" in note for note in plan.notes) == (sign < 0)


def test_a_load_is_not_read_as_a_price(saved):
    with pytest.raises(psp.InputError, match="looks like a power"):
        psp.read_prices(saved(hours("time,Houses [kW]", lambda i: f"{at(i)},80")))
