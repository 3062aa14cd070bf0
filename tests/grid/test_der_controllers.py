"""Inverters with a `DERController` do in a plan what they do in `run_timeseries`."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from controlled_nets import (
    LOAD_SHAPE,
    PV_SHAPE,
    Q_MODELS,
    STEP_HOURS,
    STEPS,
    by_step,
    line_to_village,
    primary_substation,
)
from nets import random_feeder, side_by_side, stressed
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController, PQVAreas, QModels
from timeseries import check_extremes, check_replay, run

import pp_storage_planning as psp
from pp_storage_planning.grid.capability_areas import read_area

PEAK_MW = 7.5
NO_BATTERIES = psp.Siting(max_sites=0)


def solar_park(q_model, **keywords):
    net = line_to_village(length_km=13)
    pp.create_load(net, 1, 0.3)
    pp.create_sgen(net, 1, 0.0, sn_mva=8.0)
    profile = {"data_source": by_step(PEAK_MW * PV_SHAPE), "p_profile": [0]}
    DERController(net, [0], q_model=q_model, **profile, **keywords)
    return net


def base_case_of(net):
    no_sites = pd.DataFrame(columns=["bus", "sn_mva", "max_e_mwh"])
    with pytest.warns(psp.PlanningWarning):
        return psp.evaluate(net, None, no_sites, step_hours=STEP_HOURS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        ("cos phi(P)", {"saturate_sn_mva": 7.0, "q_prio": False}),
        ("Q(U)", {"saturate_sn_mva": 7.0, "pqv_area": PQVAreas.PQAreaSTATCOM(-0.2, 0.2)}),
        ("cos phi(U)", {}),
    ],
)
def test_the_reactive_power_is_that_of_the_controller_left_to_itself(model, keywords):
    net = solar_park(Q_MODELS[model](), **keywords)
    plan = base_case_of(net)
    result = run(net, STEPS, ("res_sgen", "q_mvar"))
    check_extremes(plan.validation.before, result)
    q_mvar = result.logged["res_sgen.q_mvar"].to_numpy()
    assert plan.setpoints["sgen", "q_mvar"].to_numpy() == pytest.approx(q_mvar, abs=1e-4)


@pytest.mark.slow
def test_a_volt_var_curve_does_part_of_the_batterys_work():
    without = psp.plan(solar_park(None), step_hours=STEP_HOURS)
    net = solar_park(Q_MODELS["Q(U)"]())
    plan = psp.plan(net, step_hours=STEP_HOURS)
    assert plan.validation.ok
    assert 0 < plan.sites.sn_mva.sum() < 0.7 * without.sites.sn_mva.sum()
    # At the limit of 1.05 pu, the curve is three quarters of the way to -0.3 pu.
    assert plan.setpoints["sgen", "q_mvar"][0].min() == pytest.approx(-0.225 * 8, rel=1e-3)
    check_replay(net, plan, STEPS)


def test_a_curve_too_steep_for_a_plain_iteration_holds_its_voltage():
    curve = {"vm_points_pu": (1.055, 1.056), "q_points_pu": (0, -0.6)}
    plan = base_case_of(solar_park(QModels.QModelQVCurve(curve)))
    assert 1.055 < plan.validation.before.max_vm_pu < 1.056


def test_a_controller_without_a_profile_is_handed_the_plans():
    net = line_to_village(length_km=13)
    pp.create_sgen(net, 1, PEAK_MW, sn_mva=8.0, type="PV")
    DERController(net, [0], q_model=Q_MODELS["exact power factor"]())
    profiles = pd.DataFrame({"pv": PV_SHAPE})
    plan = psp.plan(net, profiles, step_hours=STEP_HOURS)
    plan.add_controllers(net, profiles)
    result = run(net, STEPS, ("res_sgen", "p_mw"), ("res_sgen", "q_mvar"))
    p_mw = PEAK_MW * PV_SHAPE
    assert result.logged["res_sgen.p_mw"][0].to_numpy() == pytest.approx(p_mw)
    q_mvar = -p_mw * np.tan(np.arccos(0.95))
    assert result.logged["res_sgen.q_mvar"][0].to_numpy() == pytest.approx(q_mvar)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["power factor", "cos phi(P)"])
def test_curtailment_takes_the_reactive_power_with_it_and_replays(model):
    net = solar_park(Q_MODELS[model]())
    economics = psp.Economics(curtailment_cost_per_mwh=0)
    plan = psp.plan(net, step_hours=STEP_HOURS, economics=economics, siting=NO_BATTERIES)
    assert plan.validation.ok
    assert plan.curtailed_mwh > 0
    check_replay(net, plan, STEPS)


@pytest.mark.slow
def test_taps_move_in_the_replay_as_planned_beside_an_inverter():
    net = primary_substation()
    pp.create_load(net, 1, 18.0, 8.0)
    pp.create_sgen(net, 2, 12.0, sn_mva=13.0, type="PV")
    DERController(net, [0], q_model=Q_MODELS["Q(U)"]())
    DiscreteTapControl(net, 0, 0.99, 1.01)
    profiles = pd.DataFrame({"load": LOAD_SHAPE, "pv": PV_SHAPE})
    plan = psp.plan(net, profiles, step_hours=STEP_HOURS)
    plan.add_controllers(net, profiles)
    sets_taps = [getattr(each, "variable", "") == "tap_pos" for each in net.controller.object]
    net.controller = net.controller[~np.array(sets_taps)]  # so that the taps find their own way
    positions = run(net, STEPS, ("trafo", "tap_pos")).logged["trafo.tap_pos"]
    assert positions[0].nunique() > 1
    assert positions[0].tolist() == plan.setpoints["trafo", "tap_pos"][0].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("is_continuous", [False, True])
def test_a_steep_curve_beside_a_tap_controller_replays(is_continuous):
    net = primary_substation(length_km=14)
    pp.create_load(net, 1, 18.0, 8.0)
    pp.create_sgen(net, 2, 9.0, sn_mva=10.0, type="PV")
    curve = {"vm_points_pu": (1.045, 1.055), "q_points_pu": (0, -0.4)}
    DERController(net, [0], q_model=QModels.QModelQVCurve(curve))
    if is_continuous:
        ContinuousTapControl(net, 0, 1.0, level=1)
    else:
        DiscreteTapControl(net, 0, 0.99, 1.01)
    profiles = pd.DataFrame({"load": LOAD_SHAPE, "pv": PV_SHAPE})
    plan = psp.plan(net, profiles, step_hours=STEP_HOURS)
    assert plan.validation.ok
    assert not plan.validation.caveats
    check_replay(net, plan, STEPS, profiles)


@pytest.mark.slow
def test_runpp_at_every_step_runs_the_controller_too():
    net = solar_park(Q_MODELS["Q(U)"]())
    plan = psp.plan(net, step_hours=STEP_HOURS)
    stronger_sun = {("sgen", "p_mw"): pd.DataFrame({0: 1.05 * PEAK_MW * PV_SHAPE})}
    validation = psp.validate(net, stronger_sun, plan, every_step=True)
    replayed_net = copy.deepcopy(net)
    plan.add_controllers(replayed_net, stronger_sun)
    assert not validation.ok
    assert validation.after.max_vm_pu == pytest.approx(
        run(replayed_net, STEPS).vm_pu.max(axis=None), abs=2e-6
    )


@pytest.mark.slow
def test_one_controller_over_feeders_that_are_planned_apart():
    feeders = [stressed(random_feeder(seed, buses=4), more=1.3) for seed in (1, 2)]
    net = side_by_side(*feeders, one_slack=True)
    net.sgen["sn_mva"] = 1.1 * net.sgen.p_mw
    net.load["const_z_p_percent"] = 30.0
    DERController(net, net.sgen.index, q_model=Q_MODELS["Q(U)"]())
    profiles = pd.DataFrame({"load": LOAD_SHAPE, "pv": PV_SHAPE})
    plan = psp.plan(net, profiles, step_hours=STEP_HOURS)
    assert plan.details["search"].part.nunique() > 1
    assert plan.sites.bus.min() < 1000 < plan.sites.bus.max()
    assert plan.validation.ok
    check_replay(net, plan, STEPS, profiles)


def test_a_sampled_area_gives_pandapowers_own_range():
    area = PQVAreas.PQVArea4120V2(raise_merge_overlap=False)
    random = np.random.default_rng(0)
    p_pu = random.uniform(0, 1.1, 500)
    vm_pu = random.uniform(0.85, 1.2, 500)
    min_q_pu, max_q_pu = area.q_flexibility(p_pu, vm_pu).T
    sampled = read_area(area)
    assert sampled.clip(np.full(500, -1.0), p_pu, vm_pu) == pytest.approx(min_q_pu, abs=1e-8)
    assert sampled.clip(np.full(500, 1.0), p_pu, vm_pu) == pytest.approx(max_q_pu, abs=1e-8)


@pytest.mark.slow
def test_an_inverter_stays_in_its_area_if_that_holds_the_voltage(monkeypatch):
    """Beyond an edge this one gives up its reactive power, and the voltage would stay there."""
    free_net = solar_park(Q_MODELS["exact power factor"]())
    expected_pu = base_case_of(free_net).validation.before.max_vm_pu
    edge_pu = expected_pu + 0.005

    def trips_beyond_the_edge(self, p_pu, vm_pu):
        return np.array([[-0.5, 0.5]]) * np.asarray(vm_pu <= edge_pu)[:, None]

    monkeypatch.setattr(PQVAreas.QVArea4120, "q_flexibility", trips_beyond_the_edge)
    net = solar_park(Q_MODELS["Q(U)"](), pqv_area=PQVAreas.QVArea4120(-0.123, 0.5))
    net.controller.object[0].q_model = QModels.QModelQVCurve(
        {"vm_points_pu": (1.0, 1.02), "q_points_pu": (0, -np.tan(np.arccos(0.95)) * PEAK_MW / 8)}
    )
    assert base_case_of(net).validation.before.max_vm_pu == pytest.approx(expected_pu)


def test_a_controller_on_an_sgen_without_a_rating_is_refused():
    net = line_to_village()
    pp.create_sgen(net, 1, 1.0, index=6)
    DERController(net, [6], q_model=Q_MODELS["Q(U)"]())
    with pytest.raises(psp.InputError, match="Controller 0 needs the sn_mva of sgen 6"):
        psp.plan(net, pd.DataFrame({"sgen": PV_SHAPE}), step_hours=STEP_HOURS)
