"""The search over sites: its bounds against brute force, its gap and its time limit."""

import itertools

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import random_days, random_feeder, random_prices, stressed

import pp_storage_planning as psp
from pp_storage_planning.methods.least_cost.refinement import Refinement
from pp_storage_planning.methods.least_cost.search import StoppingCriteria
from pp_storage_planning.methods.least_cost.sizing import SizingModel
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

SIZING_ACCURACY = 1e-3


def brute_force(study):
    """The least cost in the sizing model over every choice of sites, without any cut."""
    model = SizingModel(study, [np.ones(len(study.main_case.horizon), bool)])
    candidates = range(len(study.candidates))
    choices = [
        choice
        for count in range(study.options.siting.max_sites + 1)
        for choice in itertools.combinations(candidates, count)
    ]
    sizings = [model.size(np.array(choice, int), None) for choice in choices]
    return min((sizing.cost for sizing in sizings if sizing.holds), default=None)


def check_bound(seed, trades, patience, bounded, buses):
    net = stressed(random_feeder(seed, buses, loops=seed % 2), 1.5)
    frame = random_days(seed, days=1)
    prices = random_prices(seed, frame, swing=150) if trades else 80.0
    siting = psp.Siting(max_sites=2, **({"min_sn_mva": 0.4, "budget": 4e6} if bounded else {}))
    study = prepare(Request.of(net=net, profiles=frame, prices=prices, siting=siting))
    stopping = StoppingCriteria(target_gap=0.002, patience=patience, time_limit_s=np.inf)
    bounds = Refinement(study, Progress(), stopping).plan().bounds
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
