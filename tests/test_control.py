"""`StorageController` in pandapower's own control loop."""

import copy
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from controlled_nets import STEP_HOURS, random_controlled_net
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import (
    absolute,
    day,
    factors,
    random_days,
    random_feeder,
    random_prices,
    stressed,
    substation,
    two_buses,
)
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl, run_control
from pandapower.timeseries import DFData
from rules import LOGGED, NO_FORESIGHT, check_live, given_battery, ideal_battery, power_mva
from timeseries import check_extremes, run

import pp_storage_planning as psp


def net_with_storage(load_mw, index=None, soc_percent=100.0):
    net = two_buses()
    net.sgen["p_mw"] = 0.0
    pp.create_storage(net, 7, p_mw=0.0, max_e_mwh=1, sn_mva=0.5, soc_percent=soc_percent, index=4)
    data = DFData(pd.DataFrame({0: load_mw}, index))
    ConstControl(net, "load", "p_mw", [0], profile_name=[0], data_source=data)
    return net


def test_it_runs_a_storage_that_no_plan_made_and_keeps_its_state_of_charge():
    net = net_with_storage([0.5, 1.4, 1.4, 0.8, 0.2, 0.2])
    battery = ideal_battery(charge_efficiency=0.8)
    psp.StorageController(net, 4, step_hours=0.5, battery=battery)
    first = run(net, range(3), *LOGGED).logged
    assert "pp_storage_planning.control" in pp.to_json(net)
    net = pp.from_json_string(pp.to_json(net))
    second = run(net, range(3, 6), *LOGGED).logged
    p_mw, soc_percent = (
        pd.concat([first[name], second[name]])[4]
        for name in ("res_storage.p_mw", "storage.soc_percent")
    )
    np.testing.assert_allclose(p_mw, [0, -0.4, -0.4, 0.2, 0.5, 0.3], atol=1e-3)
    np.testing.assert_allclose(soc_percent, [100, 80, 60, 68, 88, 100], atol=0.02)


def test_a_net_that_a_release_saved_with_its_controller_still_runs():
    """The file is never made anew. Its battery is ideal, of 0.5 MVA and 1 MWh, and starts empty.

    The line carries 1 MW. From 18:00, the load is 0.8, 0.2, 1.4 and 0.9 MW for an hour each, and
    the prices are 20, 10, 300 and 200.
    """
    net = pp.from_json(Path(__file__).with_name("live_net.json"))
    logged = run(net, range(4), *LOGGED).logged
    np.testing.assert_allclose(logged["res_storage.p_mw"][4], [0.2, 0.5, -0.5, -0.2], atol=1e-3)
    np.testing.assert_allclose(logged["storage.soc_percent"][4], [20, 70, 20, 0], atol=0.1)


def test_a_plain_run_control_sets_the_power_and_lets_no_time_pass():
    net = net_with_storage([0.0])
    net.controller = net.controller[:0]
    psp.StorageController(net, 4, step_hours=1)
    for load_mw in (1.2, 1.3):
        net.load["p_mw"] = load_mw
        run_control(net, numba=False)
        assert net.res_storage.p_mw[4] == pytest.approx(1 - load_mw, abs=2e-4)
    assert net.storage.soc_percent[4] == 100

    net.line["max_i_ka"] *= 1.2
    run_control(net, numba=False)
    assert net.res_storage.p_mw[4] == pytest.approx(-0.1, abs=2e-4)
    net.storage["in_service"] = False
    run_control(net, numba=False)
    assert net.storage.p_mw[4] == 0


def test_time_steps_that_are_stamps_are_its_clock():
    stamps = pd.date_range("2025-06-02 10:00", periods=3, freq="h", tz="Europe/Berlin")
    frame = factors(day(0, 1.4, [19, 20]), day(0, 1.5, [11, 12])).tz_localize("Europe/Berlin")
    plan = given_battery(two_buses(), frame, sn_mva=0.5, max_e_mwh=1.001)
    net = net_with_storage([0.0, -1.5, -1.5], stamps.tz_convert("UTC"), soc_percent=40.0)
    net.storage.index = plan.sites.index
    psp.StorageController(net, 0, step_hours=1, control=plan.control, battery=plan.battery)
    p_mw = []
    for stamp in stamps.tz_convert("UTC"):  # pandapower's output writer takes no stamps
        for controller in net.controller.object:
            controller.time_step(net, stamp)
        run_control(net, numba=False)
        p_mw.append(net.res_storage.p_mw[0])
    np.testing.assert_allclose(p_mw, [-0.4, 0.5, 0.5], atol=2e-3)


@pytest.mark.slow
def test_it_does_what_a_trading_plan_with_several_sites_says():
    net = stressed(random_feeder(3))
    frame = random_days(3)[8:32].tz_localize("Europe/Berlin")
    buses = net.bus.index[[3, 5]]
    options = {"prices": random_prices(3, frame), "battery": psp.Battery.lfp()}
    with warnings.catch_warnings(action="ignore", category=psp.PlanningWarning):
        plan = given_battery(net, frame, [2, 3], [5, 4], buses, **options)
    check_live(net, frame, plan, range(14), through_json=True)


@pytest.mark.slow
@pytest.mark.parametrize("is_discrete", [True, False])
def test_it_works_beside_a_tap_controller(is_discrete):
    net = substation()
    if is_discrete:
        DiscreteTapControl(net, 0, 0.99, 1.01, level=2)
    else:
        ContinuousTapControl(net, 0, 1.0)
    frame = factors([0.3, 0.2, 0.1, 0.1, 0.4, 1.0, 1.3, 0.5], [0, 0.6, 1.2, 1.3, 0.5, 0, 0, 0])
    limits = psp.Limits(min_vm_pu=0.95, max_vm_pu=1.05)
    plan = psp.plan(net, frame, limits=limits, criteria=NO_FORESIGHT)
    assert plan.validation.ok
    assert not plan.validation.caveats
    assert plan.setpoints["trafo", "tap_pos"][0].nunique() > 1
    check_extremes(plan.validation.after, check_live(net, frame, plan, range(8)))
    assert psp.validate(net, frame, plan).ok
    plan.add_controllers(net, frame)
    check_extremes(plan.validation.after, run(net, range(8)))


def test_a_plans_controller_runs_on_profiles_of_another_time():
    net = two_buses()
    frame = factors(day(0, 1.4, [19, 20]), day(0, 1.5, [11, 12]))
    plan = given_battery(net, frame, sn_mva=0.5, max_e_mwh=1.001)
    stamps = pd.date_range("2026-06-09 10:30", periods=4, freq="30min")
    later = pd.DataFrame({"load": 0.0, "sgen": [0, 1.2, 1.3, 1.1]}, stamps)
    expected = psp.simulate(net, later, plan)
    np.testing.assert_allclose(power_mva(expected)[1:, 0].real, [0.2, 0.3, 0.1], atol=2e-3)

    plan.write_back(net)
    plan.add_controllers(net, later, live=True)
    logged = run(net, range(4), *LOGGED).logged
    np.testing.assert_allclose(logged["res_storage.p_mw"], power_mva(expected).real, atol=1e-3)
    soc_percent = 100 * expected.energy_mwh / 1.001
    np.testing.assert_allclose(logged["storage.soc_percent"], soc_percent, atol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prices": [10, 200, 50]}, "prices belong to its own steps"),
        ({"economics": psp.Economics(curtailment_cost_per_mwh=50)}, "sgen setpoints belong"),
    ],
)
def test_prices_and_schedules_are_not_laid_over_another_time(options, message):
    net = two_buses()
    frame = factors([0, 0, 0], [0, 1.05, 1.4])
    with warnings.catch_warnings(action="ignore", category=psp.PlanningWarning):
        plan = given_battery(net, frame, sn_mva=0.1, max_e_mwh=1, **options)
    plan.write_back(net)
    with pytest.raises(psp.InputError, match=f"{message}.*simulate"):
        plan.add_controllers(net, frame.shift(freq="7D"), live=True)
    assert not len(net.controller)


@pytest.mark.slow
def test_live_and_fixed_controllers_replace_each_other():
    net = two_buses()
    frame = factors([0.2, 1.3, 1.2])
    plan = psp.plan(net, frame, criteria=NO_FORESIGHT)

    def live_count():
        return sum(isinstance(each, psp.StorageController) for each in net.controller.object)

    for _ in range(2):
        plan.add_controllers(net, absolute(two_buses(), frame), live=True)
        assert live_count() == 1
        assert run(net, range(3)).holds(net, plan.limits)
    assert not psp.plan(net, frame, write_back=False).validation.caveats
    plan.add_controllers(net, frame)
    assert live_count() == 0


@pytest.mark.parametrize(
    ("table_values", "arguments", "message"),
    [
        ({}, {"element_index": [4, 9]}, "no label 9"),
        ({}, {"element_index": [4, 4]}, "each only once"),
        ({"sn_mva": np.nan}, {}, "sn_mva of storage 4 must be above 0"),
        ({"soc_percent": np.nan}, {}, "soc_percent of storage 4 must be from 0 to 100"),
        ({"scaling": 0.5}, {}, "scaling of storage 4 must be 1"),
        ({}, {"step_hours": 0}, "step_hours is 0"),
        ({}, {"target_soc_percent": 120}, "target_soc_percent is 120"),
        ({}, {"control": {}}, "settings for storage 4"),
        ({}, {"start": "soon"}, "start is 'soon'"),
        ({}, {"prices": [1, np.nan]}, "one finite number"),
        ({}, {"battery": "lfp"}, "must be a Battery"),
    ],
)
def test_bad_input_is_named_and_leaves_the_net_alone(table_values, arguments, message):
    net = net_with_storage([0.5])
    net.storage = net.storage.assign(**table_values)
    with pytest.raises(psp.InputError, match=message):
        psp.StorageController(net, **{"element_index": 4, "step_hours": 1} | arguments)
    assert len(net.controller) == 1


def check_random_net(seed):
    case = random_controlled_net(seed)
    options = {"step_hours": STEP_HOURS, "criteria": NO_FORESIGHT, **case.options}
    with warnings.catch_warnings(action="ignore", category=psp.PlanningWarning):
        plan = psp.plan(copy.deepcopy(case.net), case.profiles, **options)
    assert plan.validation.ok or "small_budget" in case.ingredients
    if len(plan.sites) and not plan.validation.caveats:
        result = check_live(case.net, case.profiles, plan, case.steps, error_share=0.01)
        assert result.holds(case.net, plan.limits) == plan.validation.ok


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(2))
def test_it_does_what_the_plan_says_among_all_that_acts_in_a_net(batch):
    @settings(max_examples=8)
    @given(st.integers(0, 10**6))
    def check(seed):
        check_random_net(2 * seed + batch)

    check()
