import numpy as np
import pandapower as pp
import pandas as pd
from nets import day, factors, two_buses

import pp_storage_planning as psp

EVENING = factors(day(0.3, 1.5, [18, 19]))


def test_says_what_was_wrong_what_to_build_and_what_was_assumed():
    plan = psp.plan(two_buses(), EVENING)
    text = " ".join(str(plan).split())
    for part in (
        "all limits hold at all 24 steps",
        "Overload of line 0 (Feeder) at 2 steps, worst 150.00 % (limit 100) at 2025-06-02 18:00",
        "storage 0 at bus 7 (Village) 500.1 kVA",
        f"{plan.capital:,.0f} up front; {plan.costs['total']:,.0f} a year",
        "a flat 80 per MWh",
    ):
        assert part in text


def test_says_what_is_curtailed_and_shed():
    economics = psp.Economics(curtailment_cost_per_mwh=0, lost_load_cost_per_mwh=81)
    plan = psp.plan(two_buses(), EVENING.assign(pv=day(0, 1.8, [12])), economics=economics)
    assert "Curtail 183 MWh a year, at sgen 0.\n  Shed 365 MWh a year, at load 0." in str(plan)


def test_notes_what_goes_unchecked():
    net = two_buses(rating_mva=np.nan)
    net.sgen["p_mw"] = 0.0
    pp.create_load(net, pp.create_bus(net, 20), 5, index=8)
    notes = " ".join(psp.plan(net, EVENING).notes)
    for part in (
        "No slack supplies load 8",
        "Line 0 has no real max_i_ka",
        "factor on sgen 0 has no effect",
    ):
        assert part in notes


def test_many_sites_and_odd_names_still_fit_on_a_screen():
    net = two_buses()
    net.bus.loc[7, "name"] = "Two\nlines \x1b[2J" + "x" * 200
    sites = pd.DataFrame({"bus": 7, "sn_mva": np.linspace(0.1, 0.2, 14), "max_e_mwh": 1})
    plan = psp.evaluate(net, EVENING, sites)
    assert list(plan.cheaper.index) == ["reinforcement"]
    lines = str(plan).splitlines()
    comparison = lines[1 : lines.index("Before") - 1]
    assert len(comparison) <= 10
    assert len(lines) - len(comparison) <= 35
    assert all(len(line) <= 100 and line.isprintable() for line in lines)
    assert any("5 smaller ones" in line for line in lines)
