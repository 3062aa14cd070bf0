"""What holds for every method, on small random radial nets."""

import pytest
from checks import check_batteries, check_by_runpp, runpp_steps
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import absolute, random_days, random_feeder, stressed

import pp_storage_planning as psp
from pp_storage_planning.methods import Benders

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::pp_storage_planning.PlanningWarning"),
]
METHODS = ["least_cost", "daily_socp", "clustering_sdp", "benders", "expected_gain"]
WITHOUT_WEIGHTS = Benders(voltage_weight=0, congestion_weight=0)


def plan_and_check(net, frame, method):
    """Plan, and assert the verdict, the bill and the batteries' own limits by plain pandapower."""
    plan = psp.plan(net, frame, method=method)
    check_batteries(plan)
    check_by_runpp(net, absolute(net, frame), plan)
    assert plan.gap is None or plan.gap >= 0
    return plan


def only_just_healthy(seed, buses, frame):
    """Return a feeder whose voltage and loading limits lie just beyond the worst of its steps."""
    net = random_feeder(seed, buses)
    worst = runpp_steps(net, absolute(net, frame)).max()
    net.bus["min_vm_pu"] -= worst.voltage + 1e-4
    net.bus["max_vm_pu"] += worst.voltage + 1e-4
    net.line["max_i_ka"] *= (100 + worst.loading) / 99.9
    return net


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), buses=st.integers(3, 6))
def test_a_method_ends_tells_the_truth_and_leaves_a_healthy_grid_alone(method, seed, buses):
    frame = random_days(seed, days=1)
    plan_and_check(stressed(random_feeder(seed, buses), more=1.4), frame, method)

    plan = plan_and_check(only_just_healthy(seed, buses, frame), frame, method)
    assert plan.validation.ok
    if method == "benders" and len(plan.sites):
        # Its page says that the preferred band buys batteries, and so must the plan.
        assert plan.details["weights"].capital["for_weights"] == pytest.approx(plan.capital)
        assert "is spent only to keep voltages in the preferred band" in " ".join(plan.notes)
        plan = plan_and_check(only_just_healthy(seed, buses, frame), frame, WITHOUT_WEIGHTS)
    assert not len(plan.sites)
