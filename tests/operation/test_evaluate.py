"""The operation of given batteries by `evaluate`, and the replay of a plan by `validate`."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from checks import check_batteries, runpp_steps
from nets import KV, absolute, day, factors, random_days, random_feeder, two_buses

import pp_storage_planning as psp
from pp_storage_planning.grid.power_flow.states import GridStates

EVENING = factors(day(0.3, 1.5, [18, 19]))
IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc_percent": 0}


def one_battery(sn_mva, max_e_mwh):
    return pd.DataFrame({"bus": [7], "sn_mva": [sn_mva], "max_e_mwh": [max_e_mwh]})


def test_trade_over_many_windows_earns_every_rise_in_price():
    # A lossless battery that can fill in one step earns its capacity times each rise.
    # That includes the rise from the last step to the first.
    prices = np.random.default_rng(0).normal(50, 40, 24 * 60)
    net = two_buses(rating_mva=5)
    no_load = factors(np.zeros_like(prices))
    battery = psp.Battery(**IDEAL, max_cycles_per_day=None)
    plan = psp.evaluate(net, no_load, one_battery(1, 1), prices=prices, battery=battery)
    check_batteries(plan)
    assert plan.costs["energy"] == pytest.approx(
        -8760 * np.maximum(prices - np.roll(prices, 1), 0).mean(), rel=1e-4
    )
    assert not len(net.storage)


def test_allowed_cycles_go_to_the_best_days_of_the_whole_horizon():
    prices = day(0, 1, [19], days=60) * np.repeat(np.arange(60) * 10.0, 24) + 10
    battery = psp.Battery(**IDEAL, max_cycles_per_day=0.25)
    plan = psp.evaluate(
        two_buses(rating_mva=5),
        factors(np.zeros_like(prices)),
        one_battery(1, 1),
        prices=prices,
        battery=battery,
    )
    check_batteries(plan)
    assert plan.costs["energy"] == pytest.approx(-np.arange(45, 60).sum() * 10 * 365 / 60, rel=1e-3)


def test_negative_prices_never_make_it_charge_and_discharge_at_once():
    plan = psp.evaluate(
        two_buses(),
        factors(np.zeros(24)),
        one_battery(0.5, 0.5),
        prices=day(50, -200, range(9, 16)),
    )
    check_batteries(plan)
    assert plan.costs["energy"] < -365 * 0.45 * 250


def test_a_battery_that_is_too_small_causes_no_violation_at_other_steps():
    with pytest.warns(psp.PlanningWarning, match="given batteries"):
        plan = psp.evaluate(
            two_buses(),
            factors(day(0.99, 1.5, [18, 19])),
            one_battery(1, 4),
            prices=day(99, 1, [3]),
        )
    assert plan.validation.after.steps_broken <= 2
    assert plan.unresolved_mwh == pytest.approx(365 * (1 - 0.22 * 0.955**2), rel=5e-3)


def test_two_batteries_may_share_a_bus_and_keep_their_labels():
    sites = pd.concat([one_battery(0.3, 0.7)] * 2).set_axis([11, 4])
    net = two_buses()
    plan = psp.evaluate(net, EVENING, sites, write_back=True)
    assert plan.validation.ok
    assert net.storage.index.tolist() == plan.energy_mwh.columns.tolist() == [11, 4]


def test_the_base_case_equals_runpp():
    net = random_feeder(3)
    frame = random_days(3, days=1) * 2
    net.line["max_i_ka"] *= 0.3
    with pytest.warns(psp.PlanningWarning):
        state = psp.evaluate(net, frame, pd.DataFrame()).validation.before
    expected = runpp_steps(net, absolute(net, frame))
    assert state.steps_broken == ((expected.voltage > 1e-5) | (expected.loading > 0.01)).sum()
    overload = state.violations[state.violations.kind == "overload"].iloc[0]
    assert (overload.worst, state.max_loading_percent) == pytest.approx(
        [100 + expected.loading.max()] * 2
    )
    assert overload.worst_at == frame.index[expected.loading.idxmax()]


@pytest.fixture(scope="module")
def plan():
    return psp.plan(two_buses(), EVENING, limits=psp.Limits(max_loading_percent=90))


@pytest.mark.slow
@pytest.mark.parametrize("every_step", [False, True])
def test_validate_replays_the_setpoints_as_they_are(plan, every_step):
    def check(profiles=EVENING, given=plan, **options):
        return psp.validate(two_buses(), profiles, given, every_step=every_step, **options)

    held = check()
    assert held.ok
    assert (held.steps_by_runpp == 24) == every_step
    assert check(EVENING.assign(load=EVENING.load + 0.01)).violations.worst[0] == pytest.approx(
        91, abs=0.02
    )
    assert not check(limits=psp.Limits(max_loading_percent=89))
    idle = dataclasses.replace(
        plan, setpoints={key: 0 * frame for key, frame in plan.setpoints.items()}
    )
    assert check(given=idle).violations.loc[0, ["steps", "limit"]].tolist() == [2, 90]


@pytest.mark.parametrize(("over_pu", "ok"), [(0.8e-5, True), (1.2e-5, False)])
def test_the_verdict_turns_at_the_stated_tolerance(over_pu, ok):
    net = two_buses(rating_mva=9, r_ohm=0.05 * KV**2, x_ohm=1e-6)
    vm_pu = 0.9 - over_pu
    empty_plan = psp.plan(net, factors([0, 0]))
    assert psp.validate(net, factors([0, vm_pu * (1 - vm_pu) / 0.05]), empty_plan).ok == ok


def test_a_step_without_a_solution_is_a_finding():
    net = two_buses(rating_mva=9, r_ohm=0.2 * KV**2, x_ohm=1)
    empty_plan = psp.plan(net, factors([0, 0]))
    for every_step in (False, True):
        result = psp.validate(net, factors([0.1, 1.5]), empty_plan, every_step=every_step)
        assert result.violations.loc[0, ["kind", "steps"]].tolist() == ["no power flow", 1]


def test_no_verdict_is_given_if_runpp_disagrees(plan, monkeypatch):
    solve = GridStates.power_flow
    monkeypatch.setattr(
        GridStates,
        "power_flow",
        lambda grids, demand, **options: solve(grids, 0.999 * demand, **options),
    )
    with pytest.raises(psp.PlanningError, match="runpp disagrees"):
        psp.validate(two_buses(), EVENING, plan)


def test_validate_refuses_a_plan_that_does_not_fit(plan):
    with pytest.raises(psp.InputError, match="24 steps, but the profiles have 12"):
        psp.validate(two_buses(), EVENING[:12], plan)
    with pytest.raises(psp.InputError, match="bus 7"):
        psp.validate(random_feeder(0), EVENING, plan)
