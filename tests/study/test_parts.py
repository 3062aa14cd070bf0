import numpy as np
import pandapower as pp
import pytest
from checks import check_batteries, check_by_runpp
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import absolute, awkward_net, random_days, random_feeder, side_by_side, stressed

import pp_storage_planning as psp
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request


def feeders():
    return stressed(random_feeder(3), 2), stressed(random_feeder(5), 2)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_parts_add_up_to_the_power_flow_of_runpp(seed):
    net = side_by_side(awkward_net(seed), random_feeder(seed), one_slack=False)
    pp.create_shunt(net, net.ext_grid.bus.iloc[0], q_mvar=0.2, p_mw=0.05)
    profiles = {("load", "p_mw"): net.load[["p_mw"]].T.reset_index(drop=True)}
    study = prepare(
        Request.of(
            net=net, profiles=profiles, step_hours=1, limits=psp.Limits(max_loading_percent=5)
        )
    )
    parts = [part.study for part in study.parts]
    pp.runpp(net, trafo_loading="current", numba=False)
    assert len(parts) > 1
    assert sum(part.main_case.without_batteries.import_mw[0] for part in parts) == pytest.approx(
        net.res_ext_grid.p_mw.sum(), abs=1e-6
    )
    highest = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    assert np.nanmax(
        [part.main_case.without_batteries.extremes[0, 2] for part in parts]
    ) == pytest.approx(highest, abs=1e-4)
    assert sum(len(part.main_case.grid.limits) for part in parts) == len(
        study.main_case.grid.limits
    )
    assert (
        sorted(bus for part in parts for bus in part.candidates.index)
        == study.candidates.index.tolist()
    )


@pytest.mark.slow
@pytest.mark.parametrize(("one_slack", "curtailment"), [(True, None), (False, 30)])
def test_feeders_that_do_not_couple_cost_what_each_costs_alone(one_slack, curtailment):
    frame, economics = random_days(3, days=1), psp.Economics(curtailment_cost_per_mwh=curtailment)
    net = side_by_side(*feeders(), one_slack=one_slack)
    plan, *alone = (psp.plan(each, frame, economics=economics) for each in (net, *feeders()))
    assert all(each.validation.before.steps_broken for each in alone)
    assert plan.sites.bus.tolist() == [*alone[0].sites.bus, *alone[1].sites.bus + 1000]
    assert plan.costs["total"] == pytest.approx(
        sum(each.costs["total"] for each in alone), rel=1e-4
    )
    assert plan.curtailed_mwh == pytest.approx(sum(each.curtailed_mwh for each in alone), rel=1e-3)
    assert plan.gap <= 0.005
    check_by_runpp(net, absolute(net, frame), plan, 80.0)


@pytest.mark.slow
def test_given_batteries_keep_their_order_across_the_parts():
    net, frame = side_by_side(*feeders(), one_slack=True), random_days(3, days=1)
    plan = psp.plan(net, frame, write_back=False)
    turned = psp.evaluate(net, frame, plan.sites[::-1])
    assert turned.validation.ok
    as_planned = psp.evaluate(net, frame, plan.sites).energy_mwh
    np.testing.assert_allclose(turned.energy_mwh[plan.sites.index], as_planned, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("bound", ["max_sites", "budget"])
def test_a_bound_on_all_sites_joins_the_parts(bound):
    net, frame = side_by_side(*feeders(), one_slack=True), random_days(3, days=1)
    free = psp.plan(net, frame, write_back=False)
    siting = psp.Siting(
        **{bound: {"max_sites": len(free.sites) - 1, "budget": 0.9 * free.capital}[bound]}
    )
    economics = psp.Economics(curtailment_cost_per_mwh=5000, lost_load_cost_per_mwh=5000)
    plan = psp.plan(
        net, frame, siting=siting, economics=economics, method=psp.methods.LeastCost(patience=3)
    )
    assert plan.validation.ok
    assert len(plan.sites)
    check_batteries(plan, siting)
