"""`roadmap`, against sums by hand, an enumeration, and `run_timeseries`."""

import copy
import itertools
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import absolute, day, factors, random_days, random_feeder, stressed, substation, two_buses
from outage_nets import evening_peak, lossless_battery, with_backup
from pandapower.toolbox import nets_equal
from timeseries import run

import pp_storage_planning as psp
from pp_storage_planning.cli import main
from pp_storage_planning.measures.roadmap import effort

RATING_MW = 20.0  # so strong that a second line of its kind is the cheapest upgrade
BATTERY = psp.Battery(
    cost_per_kwh=200,
    cost_per_kva=100,
    cost_per_site=8_000,
    maintenance_percent_per_year=2,
    lifetime_years=15,
    charge_efficiency=1,
    discharge_efficiency=1,
    min_soc_percent=0,
    min_duration_hours=0,
    max_duration_hours=24,
    reactive_power=False,
)
PAIR = ["storage", "reinforcement"]


def ideal_line(km):
    net = two_buses(rating_mva=RATING_MW, r_ohm=1e-8, x_ohm=1e-5)
    net.line["length_km"] = float(km)
    net.load["p_mw"] = RATING_MW
    net.sgen["p_mw"] = 0.0
    return net


def load_day(peak=0.995, shoulder=0.97):
    """A peak of one hour, after a shoulder of six that growth soon lifts over the limit too."""
    values = day(0.4, shoulder, range(13, 19))
    values[19] = peak
    return values


def roadmap_of(km, load, battery=BATTERY, measures=PAIR, **economics):
    frame = factors(load)[["load"]]
    economics = psp.Economics(**economics)
    return psp.roadmap(
        ideal_line(km), frame, measures=measures, battery=battery, economics=economics
    )


@cache
def example():
    return roadmap_of(8, load_day(), horizon_years=6, load_growth_rate=0.01, currency="<EUR>")


def present_cost(capital, first_year, life_years, upkeep, economics):
    """Annuity and upkeep at the end of each year of the life, within the horizon."""
    rate = economics.discount_rate
    annuity = capital * rate / (1 - (1 + rate) ** -life_years)
    years = range(first_year, min(first_year + life_years, economics.horizon_years))
    return sum(
        (annuity + upkeep * capital * (1 + economics.inflation_rate) ** year)
        / (1 + rate) ** (year + 1)
        for year in years
    )


def enumerated(km, load, economics):
    """By upgrade year: the least present cost, over all sets of years to buy batteries in.

    The last entry is for no upgrade. An ideal battery must give the highest and the summed excess.
    """
    horizon = economics.horizon_years
    growth = (1 + economics.load_growth_rate) ** np.arange(horizon)
    excess_kw = 1e3 * RATING_MW * np.maximum(np.outer(growth, load) - 1, 0)
    size_cost = 100 * excess_kw.max(axis=1) + 200 * excess_kw.sum(axis=1)

    def batteries_until(end):
        needy = [year for year in range(end) if size_cost[year]]
        costs = []
        for count in range(len(needy)):
            for later in itertools.combinations(needy[1:], count):
                years = [needy[0], *later]
                capital = np.diff([0, *size_cost[np.array([*later, end]) - 1]]) + 8_000
                purchases = zip(capital, years, strict=True)
                costs.append(sum(present_cost(*each, 15, 0.02, economics) for each in purchases))
        return min(costs, default=0)

    return [
        batteries_until(year) + present_cost(80_000 * km, year, 40, 0, economics)
        for year in range(horizon + 1)
    ]


@pytest.mark.slow
def test_batteries_put_off_the_cable_as_long_as_an_enumeration_says():
    roadmap = example()
    by_year = enumerated(8, load_day(), psp.Economics(horizon_years=6, load_growth_rate=0.01))
    expected = {"reinforcement": by_year[1], "storage": by_year[-1], "best": min(by_year)}
    assert roadmap.table.present_cost.to_dict() == pytest.approx(expected, rel=0.01)
    assert roadmap.table.ok.all()
    first_years = roadmap.actions["best"].groupby("measure").year.min().to_dict()
    assert first_years == {"storage": 1, "reinforcement": np.argmin(by_year)}
    assert 1 < np.argmin(by_year) < 6
    for name, years in roadmap.years.items():
        discounted = years.total @ 1.05 ** -(years.index.to_numpy() + 1)
        assert discounted == pytest.approx(roadmap.table.present_cost[name])


@pytest.mark.slow
@settings(max_examples=6)
@given(
    km=st.sampled_from([2, 8, 20, 60]),
    growth=st.sampled_from([0.004, 0.01, 0.02]),
    shoulder=st.sampled_from([0.9, 0.96, 0.98]),
    rate=st.sampled_from([0.02, 0.08]),
    inflation=st.sampled_from([0, 0.03]),
)
def test_the_best_is_within_one_percent_of_an_enumeration(km, growth, shoulder, rate, inflation):
    load = load_day(shoulder=shoulder)
    economics = {
        "horizon_years": 8,
        "load_growth_rate": growth,
        "discount_rate": rate,
        "inflation_rate": inflation,
    }
    costs = roadmap_of(km, load, **economics).table.present_cost
    assert costs["best"] == pytest.approx(
        min(enumerated(km, load, psp.Economics(**economics))), rel=0.01
    )
    assert costs["best"] <= costs[PAIR].min()


def test_a_battery_that_is_needed_longer_is_bought_again():
    battery = replace(BATTERY, lifetime_years=3)
    roadmap = roadmap_of(500, load_day(peak=1.1), battery, ["storage"], horizon_years=7)
    capital = 2_000 * (200 + 100) + 8_000
    actions = roadmap.actions["best"]
    assert actions.year.tolist() == [0, 3, 6]
    assert actions.capital.tolist() == pytest.approx([capital] * 3, rel=3e-3)
    economics = psp.Economics(horizon_years=7)
    expected = sum(present_cost(capital, year, 3, 0.02, economics) for year in (0, 3, 6))
    assert roadmap.table.present_cost.to_dict() == pytest.approx(
        {"storage": expected, "best": expected}, rel=3e-3
    )


@pytest.mark.slow
def test_the_needs_are_the_excess_of_the_load():
    needs = example().needs
    assert needs.index.tolist() == [(year, "line", 0) for year in range(1, 6)]
    for year in (1, 5):
        excess_mw = RATING_MW * np.maximum(load_day() * 1.01**year - 1, 0)
        hours = np.count_nonzero(excess_mw)
        expected = {
            "missing_mw": excess_mw.max(),
            "missing_mwh": 365 * excess_mw.sum(),
            "missing_mwh_per_day": excess_mw.sum(),
            "hours": 365 * hours,
            "hours_per_day": hours,
            "days": 365,
        }
        row = needs.loc[year, "line", 0]
        assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)
    assert example().first_broken_year == 1


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["reinforcement", "storage", "best"])
def test_each_year_holds_in_run_timeseries(strategy):
    for year in range(6):
        net = ideal_line(8)
        example().apply(strategy, net, year)
        assert net.load.scaling.item() == pytest.approx(1.01**year)
        bought = example().actions[strategy].query(f"year <= {year}")
        assert net.storage.max_e_mwh.sum() == pytest.approx(bought.max_e_mwh.sum())
        assert net.line.parallel.item() == 1 + (bought.measure == "reinforcement").sum()
        highest = run(net, range(24)).loading_percent.max()
        assert highest <= 100.01
        assert highest == pytest.approx(example().years[strategy].max_loading_percent[year], 1e-4)


@pytest.mark.slow
def test_a_wrong_year_strategy_or_net_is_named_and_changes_nothing():
    net = ideal_line(8)
    with pytest.raises(psp.InputError, match=r"(?s)'cable'.*'best'.*from 0 to 5"):
        example().apply("cable", net, 6)
    assert nets_equal(net, ideal_line(8))
    example().apply("reinforcement", net, 3)
    with pytest.raises(psp.InputError, match="parallel differs at line 0"):
        example().apply("reinforcement", net, 4)


@pytest.mark.parametrize("measures", [["cable"], [], ["nothing"], 3])
def test_faulty_measures_are_named(measures):
    with pytest.raises(psp.InputError, match=r"measures.*'regulated_transformer'"):
        roadmap_of(1, load_day(), measures=measures)


def test_a_grid_that_holds_needs_nothing():
    roadmap = roadmap_of(1, load_day(0.5, 0.5), measures=None, horizon_years=2)
    assert roadmap.table.present_cost.tolist() == [0, 0, 0]
    assert roadmap.needs.empty
    assert roadmap.first_broken_year is None
    assert "Build nothing." in str(roadmap)
    assert roadmap.plot_timeline().get_xlabel() == "Year"


@pytest.mark.slow
def test_a_strategy_that_cannot_hold_says_in_which_years():
    """Below the limit, the day soon has no room left to charge."""
    load = load_day(peak=1.02, shoulder=0.5).clip(0.97)
    with pytest.warns(psp.PlanningWarning, match="violates limits in year 2 and 3"):
        roadmap = roadmap_of(1, load, measures=["storage"], horizon_years=4, load_growth_rate=0.02)
    assert roadmap.years["best"].ok.tolist() == [True, True, False, False]
    assert not roadmap.table.ok.any()


@pytest.mark.slow
def test_a_need_that_shrinks_while_another_grows_is_met_in_every_year():
    net = two_buses()
    frame = factors(load=day(0.2, 0.95, [19]), pv=day(0, 1.5, [11, 12]))
    economics = psp.Economics(horizon_years=6, load_growth_rate=0.03, generation_growth_rate=-0.08)
    roadmap = psp.roadmap(net, frame, measures=["storage"], economics=economics)
    assert roadmap.table.ok.all()
    for year in range(6):
        roadmap.apply("best", then := copy.deepcopy(net), year)
        assert run(then, range(24)).holds(then, psp.Limits())


@pytest.mark.slow
@pytest.mark.parametrize(
    "criteria", [psp.Criteria(outages=[("line", 0)]), psp.Criteria.for_investment()]
)
def test_each_year_holds_the_criteria(criteria):
    net = with_backup(main_mva=5.0 if criteria.outages else 1.0)
    economics = psp.Economics(horizon_years=3, load_growth_rate=0.04)
    frame = evening_peak(peak=0.93 if criteria.load_margin_percent else 0.98)
    options = {"battery": lossless_battery(), "criteria": criteria}
    roadmap = psp.roadmap(net, frame, measures=PAIR, economics=economics, **options)
    assert roadmap.table.ok.all()
    assert roadmap.first_broken_year == 1
    assert set(roadmap.needs.case) != {"given profiles"}
    assert f"in {roadmap.needs.case.iloc[0]!r}, for up to" in " ".join(str(roadmap).split())

    sizes = roadmap.actions["storage"][["sn_mva", "max_e_mwh"]].sum()
    last_year = frame * 1.04**2
    assert psp.evaluate(net, last_year, sizes.to_frame().T.assign(bus=1), **options).validation.ok
    assert sizes.sn_mva >= last_year.load.max() * (1 + criteria.load_margin_percent / 100) - 1.001


@pytest.mark.slow
def test_free_measures_come_first_and_a_profile_of_scaling_grows_too():
    net = substation()
    profiles = absolute(net, factors([0.2, 0.55, 0.3]))
    profiles["load", "scaling"] = profiles["load", "p_mw"] * 0 + 1.1
    limits = psp.Limits(min_vm_pu=0.95, max_vm_pu=1.05)
    economics = psp.Economics(horizon_years=5, load_growth_rate=0.12)
    roadmap = psp.roadmap(net, profiles, limits=limits, economics=economics)
    assert roadmap.actions["best"].measure[0] == "taps"
    assert roadmap.table.present_cost["best"] < roadmap.table.present_cost[PAIR].min()
    for year in range(5):
        roadmap.apply("best", then := copy.deepcopy(net), year)
        assert run(then, range(3)).holds(then, limits)
        assert then.load.scaling.tolist() == pytest.approx([1.1 * 1.12**year] * len(net.load))


@pytest.mark.slow
@settings(max_examples=4)
@given(seed=st.integers(0, 10_000), is_large=st.booleans())
def test_random_feeders_have_the_verdict_of_run_timeseries(seed, is_large):
    net = stressed(random_feeder(seed))
    frame = random_days(seed, days=1)[::2]
    limits = psp.Limits(min_vm_pu=0.97, max_vm_pu=1.03, max_loading_percent=100)
    economics = psp.Economics(horizon_years=4, load_growth_rate=0.03, generation_growth_rate=0.05)
    with pytest.MonkeyPatch.context() as patch:
        if is_large:
            patch.setattr(effort, "EFFORTS", {np.inf: effort.EFFORTS[np.inf]})
        roadmap = psp.roadmap(net, frame, limits=limits, economics=economics)
    table = roadmap.table
    assert table.present_cost["best"] <= table.present_cost[table.ok].min()
    for strategy, year in itertools.product(["storage", "best"], [0, 2, 3]):
        roadmap.apply(strategy, then := copy.deepcopy(net), year)
        assert run(then, range(12)).holds(then, limits) == roadmap.years[strategy].ok[year]


@pytest.mark.slow
def test_the_summary_the_page_and_the_workbook_tell_the_same(tmp_path):
    roadmap = example()
    cost = f"{roadmap.table.present_cost['best']:,.0f}"
    assert f"at a present cost of {cost} <EUR>" in " ".join(str(roadmap).split())
    assert all(len(line) <= 100 for line in str(roadmap).splitlines())

    roadmap.to_html(tmp_path / "roadmap.html")
    page = (tmp_path / "roadmap.html").read_text("utf-8")
    assert f"{cost} &lt;EUR&gt;" in page
    assert "<EUR>" not in page
    assert "image/svg+xml" in page

    roadmap.to_excel(tmp_path / "roadmap.xlsx")
    sheets = pd.read_excel(tmp_path / "roadmap.xlsx", None)
    assert list(sheets) == ["strategies", "actions", "years", "needs", "notes"]
    capital = sheets["actions"].groupby("strategy").capital.sum()
    assert capital.to_dict() == pytest.approx(roadmap.table.capital.to_dict())


@pytest.mark.slow
def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pp.to_json(ideal_line(1), "net.json")
    factors(load_day())[["load"]].to_csv("day.csv")
    flags = "--horizon-years 3 --load-growth-rate 0.01 --currency EUR --no-trading --csv tables"
    assert main(f"net.json day.csv --roadmap --measures reinforcement --json {flags}".split()) == 0
    result = json.loads(capsys.readouterr().out)
    assert [row["strategy"] for row in result["table"]] == ["reinforcement", "best"]
    assert [(row["year"], row["capital"]) for row in result["actions"]["best"]] == [(1, 80_000)]
    assert len(pd.read_csv("tables/years.csv")) == 6

    assert main(["net.json", "day.csv", "--measures", "storage"]) == 2
    assert "--measures needs --roadmap" in capsys.readouterr().err
