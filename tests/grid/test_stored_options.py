"""Enforced limits and loads that depend on voltage act as in `runpp`."""

import pandapower as pp
import pandas as pd
import pytest
from controlled_nets import (
    LOAD_SHAPE,
    PV_SHAPE,
    STEP_HOURS,
    STEPS,
    add_capability_curve,
    line_to_village,
)
from timeseries import check_replay, run

import pp_storage_planning as psp

PROFILES = pd.DataFrame({"load": LOAD_SHAPE, "sgen": PV_SHAPE})
LOAD_ONLY = PROFILES[["load"]]


def plan_and_replay(net, profiles=PROFILES, **options):
    plan = psp.plan(net, profiles, step_hours=STEP_HOURS, **options)
    assert plan.validation.ok
    assert not plan.validation.caveats
    check_replay(net, plan, STEPS, profiles)
    return plan


def test_the_limits_of_an_sgen_apply_before_its_scaling():
    net = line_to_village()
    pp.create_load(net, 1, 5.0)
    pp.create_sgen(net, 1, 12.0, -3.0, scaling=0.8, min_p_mw=0.4, max_p_mw=10, min_q_mvar=-0.5)
    pp.set_user_pf_options(net, enforce_p_lims=True, enforce_q_lims=True)
    assert len(plan_and_replay(net).sites)


def test_curtailment_stops_at_the_least_power_that_is_enforced():
    net = line_to_village()
    pp.create_sgens(net, [1, 1], p_mw=[4.0, 4.0], min_p_mw=[3.0, 0.0], max_p_mw=[3.5, 3.0])
    pp.set_user_pf_options(net, enforce_p_lims=True)
    economics = psp.Economics(curtailment_cost_per_mwh=0)
    plan = plan_and_replay(
        net, PROFILES[["sgen"]], economics=economics, siting=psp.Siting(max_sites=0)
    )
    assert plan.setpoints["sgen", "p_mw"][0][PV_SHAPE.argmax()] >= 3.0


@pytest.mark.slow
def test_the_reactive_power_of_alternatives_keeps_to_the_enforced_limits():
    net = line_to_village()
    pp.create_sgens(net, [1, 1], p_mw=2.6, sn_mva=4.0, min_q_mvar=[-0.1, -3.0])
    pp.set_user_pf_options(net, enforce_q_lims=True)
    alternatives = psp.alternatives(net, PROFILES[["sgen"]], step_hours=STEP_HOURS)
    measure = alternatives.measures["reactive_power"]
    assert measure.validation.ok
    assert -0.1 <= measure.setpoints["sgen", "q_mvar"][0].min() < 0


@pytest.mark.slow
@pytest.mark.parametrize("has_curve", [False, True])
def test_a_gen_at_its_reactive_limit_no_longer_holds_its_voltage(has_curve):
    net = line_to_village()
    pp.create_load(net, 1, 7.0, 0.5)
    pp.create_gen(net, 1, 1.0, vm_pu=0.99, min_q_mvar=-1.5, max_q_mvar=1.5, max_p_mw=0.6)
    if has_curve:
        add_capability_curve(net, "gen", 0, max_p_mw=2.0, max_q_mvar=2.0)
    pp.set_user_pf_options(net, enforce_p_lims=True, enforce_q_lims=True)
    plan = plan_and_replay(net, LOAD_ONLY)
    assert plan.validation.before.max_vm_pu == pytest.approx(0.99)
    assert plan.validation.before.min_vm_pu < 0.95


def test_a_load_of_constant_impedance_has_the_voltage_of_a_divider():
    net = line_to_village()
    pp.create_load(net, 1, 6.0, const_z_p_percent=100, const_z_q_percent=100)
    plan = plan_and_replay(net, LOAD_ONLY)
    load_ohm = 20**2 / 6.0
    assert plan.validation.before.min_vm_pu == pytest.approx(abs(load_ohm / (load_ohm + 5 + 4.5j)))


@pytest.mark.slow
def test_the_option_that_makes_loads_constant_is_followed():
    net = line_to_village()
    pp.create_load(net, 1, 6.0, const_z_p_percent=100)
    pp.set_user_pf_options(net, voltage_depend_loads=False)
    plan_and_replay(net, LOAD_ONLY)


def test_no_battery_is_bought_to_lower_the_voltage_of_customers():
    net = line_to_village()
    pp.create_load(net, 1, 3.0, const_z_p_percent=100)
    cheap = psp.Battery(cost_per_kva=40, cost_per_kwh=40, cost_per_site=0)
    plan = psp.plan(net, pd.DataFrame({"load": [1.0] * 6}), step_hours=4, battery=cheap)
    assert plan.sites.empty


@pytest.mark.slow
def test_a_gen_beside_a_dependent_load_keeps_its_power():
    net = line_to_village()
    pp.create_load(net, 1, 4.0, 1.0, const_i_p_percent=60, const_z_q_percent=50)
    pp.create_gen(net, 1, 2.0, vm_pu=0.97)
    plan_and_replay(net, LOAD_ONLY)


def test_an_empty_share_is_taken_as_zero_and_too_large_ones_are_refused():
    net = line_to_village()
    pp.create_loads(net, [1, 1], 1.0, const_z_p_percent=[float("nan"), 70], const_i_p_percent=20)
    plan = psp.plan(net, LOAD_ONLY, step_hours=STEP_HOURS)
    assert any("Load 0 has an empty const_z" in note for note in plan.notes)
    net.load["const_i_p_percent"] = 40.0
    with pytest.raises(psp.InputError, match=r"net\.load 1: const_i_p_percent and const_z_p"):
        psp.plan(net, LOAD_ONLY, step_hours=STEP_HOURS)


def test_solver_settings_get_a_caveat_only_if_runpp_then_misses_the_result():
    net = line_to_village()
    pp.create_load(net, 1, 3.0)
    pp.set_user_pf_options(net, algorithm="iwamoto_nr", init="flat")
    assert not psp.plan(net, LOAD_ONLY, step_hours=STEP_HOURS).validation.caveats

    pp.set_user_pf_options(net, algorithm="nr", max_iteration=1)
    plan = psp.plan(net, LOAD_ONLY, step_hours=STEP_HOURS)
    assert "runpp finds no solution" in plan.validation.caveats[0]
    plan.add_controllers(net, LOAD_ONLY)
    with pytest.raises(pp.LoadflowNotConverged):
        run(net, STEPS)

    pp.set_user_pf_options(net, max_iteration=10, tolerance_mva=0.5)
    (caveat,) = psp.plan(net, LOAD_ONLY, step_hours=STEP_HOURS).validation.caveats
    assert "runpp stops at another result" in caveat
