"""The search over sites: its bounds against brute force, its gap and its time limit."""

import itertools

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import KV, day, factors, random_days, random_feeder, random_prices, stressed, two_buses

import pp_storage_planning as psp
from pp_storage_planning.methods.least_cost.refinement import plan_part
from pp_storage_planning.methods.least_cost.search import StoppingCriteria
from pp_storage_planning.methods.least_cost.sizing import SizingModel
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

SIZING_ACCURACY = 1e-3


def brute_force(study):
    """The least cost in the sizing model over every choice of sites, without any cut."""
    model = SizingModel(study, [np.ones(len(case.horizon), bool) for case in study.cases])
    candidates = range(len(study.candidates))
    choices = [
        choice
        for count in range(study.options.siting.max_sites + 1)
        for choice in itertools.combinations(candidates, count)
    ]
    sizings = [model.size(np.array(choice, int), None) for choice in choices]
    return min((sizing.cost for sizing in sizings if sizing.holds), default=None)


def check_bound(seed, trades, patience, bounded, buses, **options):
    net = stressed(random_feeder(seed, buses, loops=seed % 2), 1.5)
    frame = random_days(seed, days=1)
    prices = random_prices(seed, frame, swing=150) if trades else 80.0
    siting = psp.Siting(max_sites=2, **({"min_sn_mva": 0.4, "budget": 4e6} if bounded else {}))
    study = prepare(Request.of(net=net, profiles=frame, prices=prices, siting=siting, **options))
    stopping = StoppingCriteria(target_gap=0.002, patience=patience)
    bounds = plan_part(study, Progress(), stopping).bounds
    best = brute_force(study)
    assert (bounds is None) == (best is None)
    if best is not None:
        scale = max(abs(best), bounds.investment)
        assert bounds.lower <= best + SIZING_ACCURACY * scale
        if patience > 1:
            assert bounds.upper <= best + 0.005 * scale
            assert bounds.gap <= 0.01


cases = st.integers(0, 10**6), st.booleans(), st.sampled_from([1, 20]), st.booleans()


@pytest.mark.slow
@settings(max_examples=6)
@given(*cases)
def test_the_bound_is_never_above_the_optimum_of_brute_force(seed, trades, patience, bounded):
    check_bound(seed, trades, patience, bounded, buses=6)


@pytest.mark.slow
@settings(max_examples=25)
@given(*cases)
def test_the_bound_holds_on_many_more_feeders(seed, trades, patience, bounded):
    check_bound(seed, trades, patience, bounded, buses=8)


@pytest.mark.slow
@settings(max_examples=12)
@given(*cases)
def test_the_bound_holds_with_margins_and_a_real_battery(seed, trades, patience, bounded):
    battery = psp.Battery.lfp(standby_percent=3, wear_cost_per_mwh=20)
    criteria = psp.Criteria.for_investment(foresight=True)
    check_bound(seed, trades, patience, bounded, buses=6, battery=battery, criteria=criteria)


@pytest.mark.slow
def test_no_pair_of_seven_buses_on_the_33_bus_feeder_is_cheaper():
    net = pn.case33bw()
    frame = random_days(0, days=1)
    buses = [5, 9, 13, 17, 24, 29, 32]
    pp.create_sgens(net, [16, 30], [2.6, 2.8], type="PV")
    options = {"limits": psp.Limits(min_vm_pu=0.95, max_vm_pu=1.03), "write_back": False}
    plan = psp.plan(net, frame, siting=psp.Siting(buses=buses, max_sites=2), **options)
    pairs = [
        psp.plan(net, frame, siting=psp.Siting(buses=two), **options)
        for two in itertools.combinations(buses, 2)
    ]
    assert plan.validation.ok
    assert len(plan.sites) == 2
    assert plan.costs["total"] <= 1.005 * min(
        pair.costs["total"] for pair in pairs if pair.validation.ok
    )
    assert plan.gap <= 0.01


def test_the_gap_closes_where_trading_pays_at_every_bus():
    frame = random_days(0, days=1)[["load"]]
    prices = np.where(frame.index.hour.isin(range(17, 21)), 400.0, 30.0)
    plan = psp.plan(pn.create_kerber_landnetz_kabel_1(), frame, prices=prices)
    assert plan.costs["total"] < 0
    assert plan.gap <= 0.005


@pytest.mark.slow
def test_at_the_time_limit_the_plan_still_holds_and_its_gap_covers_the_best():
    net = stressed(random_feeder(3, buses=25), 2)
    frame = random_days(3, days=1)
    rushed = psp.plan(
        net, frame, method=psp.methods.LeastCost(time_limit_s=1e-9, target_gap=0), write_back=False
    )
    best = psp.plan(net, frame, write_back=False)
    assert rushed.validation.ok
    assert len(rushed.sites)
    assert rushed.details["search"].holds.sum() == 1
    assert any("time_limit_s" in note for note in rushed.notes)
    assert not any("time_limit_s" in note for note in best.notes)
    assert rushed.costs["total"] * (1 - rushed.gap) <= best.costs["total"] * (1 + SIZING_ACCURACY)


@pytest.mark.slow
def test_a_long_list_of_candidates_gives_no_costlier_plan_than_a_short_one():
    net = stressed(random_feeder(3, buses=50), 2)
    frame = random_days(3, days=1)
    short = psp.plan(net, frame, siting=psp.Siting(buses=net.bus.index[1::2]), write_back=False)
    plan = psp.plan(net, frame)
    assert plan.validation.ok
    assert 0 < plan.costs["total"] <= 1.005 * short.costs["total"]


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_more_critical_steps_never_make_the_sizing_cheaper(seed):
    net = random_feeder(seed, buses=6)
    net.sgen["p_mw"] *= 4
    frame = random_days(seed, days=40)
    frame["pv"] = np.maximum(frame.pv, 0.75 * (frame.index.day % 10 < 3))  # days on end
    study = prepare(Request.of(net=net, profiles=frame))
    sites = np.flatnonzero(study.candidates.index.isin(net.sgen.bus))
    step = np.arange(len(frame))
    rules = SizingModel(study, [step < 24 * 14]).rules
    models = [SizingModel(study, [step < 24 * days], rules=rules) for days in (9, 11, 14)]
    sizings = [model.size(sites, None) for model in models]
    assert all(sizing.holds for sizing in sizings)
    costs = np.array([sizing.cost for sizing in sizings])
    assert (np.diff(costs) >= -0.005 * costs[1:]).all()


@pytest.mark.slow
def test_the_gap_closes_without_reactive_power():
    net = pn.case33bw()
    pp.create_sgens(net, [16, 30], [2.6, 2.8], type="PV")
    plan = psp.plan(
        net,
        random_days(0, days=1),
        battery=psp.Battery(reactive_power=False),
        limits=psp.Limits(min_vm_pu=0.92, max_vm_pu=1.03),
    )
    assert plan.validation.ok
    assert len(plan.sites)
    assert plan.gap <= 0.005


@pytest.mark.slow
def test_the_bound_allows_for_line_losses_that_help_a_limit():
    # The far bus is best, as the losses on the way there take up some of the surplus.
    net = two_buses(rating_mva=1)
    far_bus = pp.create_bus(net, KV, index=9)
    pp.create_line_from_parameters(net, 7, far_bus, 1, 12, 1, c_nf_per_km=0, max_i_ka=1)
    frame = factors(pv=day(0, 2, range(10, 15)))
    options = {"prices": 1.0, "write_back": False}
    alone = [psp.plan(net, frame, siting=psp.Siting(buses=[bus]), **options) for bus in (7, 9)]
    plan = psp.plan(net, frame, **options)
    assert alone[1].costs["total"] < 0.99 * alone[0].costs["total"]
    assert plan.sites.bus.tolist() == [9]


def test_batteries_are_not_sized_to_pass_energy_to_and_fro():
    # Two batteries could get rid of the surplus by cycling it between them, at cheap inverters.
    net = two_buses(rating_mva=1)
    other_bus = pp.create_bus(net, KV, index=9)
    pp.create_line_from_parameters(net, 7, other_bus, 1, 1e-3, 1e-3, c_nf_per_km=0, max_i_ka=1)
    frame = factors(pv=day(0, 1.5, range(6, 18)))
    siting = psp.Siting(max_e_mwh=4)  # so that it takes two
    plan = psp.plan(net, frame, siting=siting, battery=psp.Battery(cost_per_kva=1))
    battery = plan.battery
    usable_share = (battery.max_soc_percent - battery.min_soc_percent) / 100
    assert len(plan.sites) == 2
    assert plan.sites.max_e_mwh.sum() == pytest.approx(
        0.5 * 12 * battery.charge_efficiency / usable_share, rel=5e-3
    )
