"""Plans on random grids, checked against pandapower and against `evaluate`."""

import numpy as np
import pandas as pd
import pytest
from checks import check_batteries, check_by_runpp
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import absolute, awkward_net, random_days, random_feeder, random_prices, stressed

import pp_storage_planning as psp

pytestmark = pytest.mark.filterwarnings("ignore::pp_storage_planning.PlanningWarning")
seeds = st.integers(0, 10**6)


@pytest.mark.slow
@settings(max_examples=5)
@given(
    seeds, st.booleans(), st.booleans(), st.sampled_from([None, 100]), st.sampled_from([None, 1])
)
def test_plain_pandapower_agrees_with_the_plan(seed, awkward, trades, curtailment, max_sites):
    net = stressed(awkward_net(seed) if awkward else random_feeder(seed, loops=seed % 2))
    frame = random_days(seed, days=1)
    siting = psp.Siting(max_sites=max_sites)
    prices = random_prices(seed, frame, swing=90) if trades else 80.0
    economics = psp.Economics(curtailment_cost_per_mwh=curtailment)
    method = psp.methods.LeastCost(patience=3)
    plan = psp.plan(net, frame, prices=prices, siting=siting, economics=economics, method=method)
    check_batteries(plan, siting)
    check_by_runpp(net, absolute(net, frame), plan, prices)
    assert plan.validation.ok or max_sites or awkward


@pytest.mark.slow
@settings(max_examples=6)
@given(seeds, st.booleans(), st.booleans())
def test_a_real_battery_with_margins_holds_both_corners_in_pandapower(seed, trades, reactive_power):
    net = stressed(random_feeder(seed, loops=seed % 2))
    frame = random_days(seed, days=1)
    prices = random_prices(seed, frame, swing=90) if trades else 80.0
    battery = psp.Battery.lfp(reactive_power=reactive_power)
    criteria = psp.Criteria(load_margin_percent=4, generation_margin_percent=8)
    method = psp.methods.LeastCost(patience=3)
    plan = psp.plan(net, frame, prices=prices, battery=battery, criteria=criteria, method=method)
    check_batteries(plan)
    check_by_runpp(net, absolute(net, frame), plan, prices)
    for factors in ([1.04, 0.92], [0.96, 1.08]):
        corner = psp.evaluate(net, frame * factors, plan.sites, battery=battery)
        assert corner.validation.ok
        check_by_runpp(net, absolute(net, frame * factors), corner)


@pytest.mark.slow
def test_a_long_horizon_is_tight_repeatable_and_the_same_as_evaluate():
    net = stressed(random_feeder(3))
    frame = random_days(3, days=45)
    plan = psp.plan(net, frame)
    assert plan.validation.ok
    assert plan.validation.before.steps_broken > 0
    check_batteries(plan)
    for other in (psp.plan(net, frame, n_jobs=1), psp.evaluate(net, frame, plan.sites)):
        pd.testing.assert_frame_equal(other.sites, plan.sites, check_exact=True)
        np.testing.assert_array_equal(
            other.setpoints["storage", "p_mw"], plan.setpoints["storage", "p_mw"]
        )
    assert not psp.evaluate(net, frame, plan.sites * [1, 0.99, 0.99]).validation.ok
