"""The net's storages and new batteries, against closed forms on a line without losses."""

import warnings

import cvxpy as cp
import numpy as np
import pandapower as pp
import pytest
from checks import runpp_steps
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import absolute, day, factors, random_days, random_feeder, random_prices, two_buses

import pp_storage_planning as psp

pytestmark = pytest.mark.filterwarnings("error::pp_storage_planning.PlanningWarning")
LIMITS = {"min_p_mw": -5.0, "max_p_mw": 5.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
AT_THE_LOAD = psp.Siting(buses=[7])


def with_storage(**columns):
    net = two_buses(rating_mva=20)
    pp.create_storage(net, 7, 0, max_e_mwh=2, index=4, controllable=True, **(LIMITS | columns))
    return net


@pytest.mark.parametrize(
    ("columns", "charging", "discharging"),
    [
        ({}, 0.9, 0.8),
        ({"charge_efficiency": 0.7}, 0.7, 0.8),
        ({"efficiency_percent": 95}, 0.95, 0.95),
    ],
)
def test_a_cycle_buys_low_and_sells_high_with_its_efficiencies(columns, charging, discharging):
    net = with_storage(min_e_mwh=0.5, **columns)
    battery = psp.Battery(charge_efficiency=0.9, discharge_efficiency=0.8)
    steps = factors([0, 0], freq="30min")
    solution = psp.relaxed_opf(net, steps, prices=[10, 100], battery=battery).solve()
    assert solution.cost == pytest.approx(1.5 * (10 / charging - 100 * discharging), rel=1e-4)
    assert solution.energy_mwh[4].tolist() == pytest.approx([2, 0.5], abs=1e-5)


@pytest.mark.parametrize("soc_percent", [0, 40])
def test_a_storage_delivers_only_what_it_holds(soc_percent):
    solution = psp.relaxed_opf(with_storage(soc_percent=soc_percent)).solve()
    delivered_mw = -solution.setpoints["storage", "p_mw"][4].item()
    assert delivered_mw == pytest.approx(0.955 * 2 * soc_percent / 100, abs=1e-5)


def test_a_peak_is_minimised_exactly_although_other_steps_cost_nothing():
    net = with_storage(charge_efficiency=0.9, discharge_efficiency=1.0)
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 0.01
    opf = psp.relaxed_opf(net, factors([1, 1, 1, 5]))
    peak_mw = cp.Variable()
    below_peak = opf.import_mw <= peak_mw
    solution = opf.solve(peak_mw, [below_peak])
    assert solution.is_exact
    assert solution.cost == pytest.approx(3, abs=1e-3)
    assert below_peak.dual_value == pytest.approx([0, 0, 0, 1], abs=1e-4)
    assert opf.import_mw.value == pytest.approx(solution.import_mw.to_numpy())


def test_getting_rid_of_energy_is_not_exact():
    net = with_storage(soc_percent=100)
    opf = psp.relaxed_opf(net, formulation="linear", prices=-50)
    with pytest.warns(psp.PlanningWarning, match=r"at once wastes 0\.23 MWh in storage 4"):
        solution = opf.solve()
    assert not solution.is_exact


def test_a_small_storage_in_a_large_grid_cannot_hide_its_waste():
    net = with_storage(soc_percent=100, min_p_mw=-0.01, max_p_mw=0.01)
    net.storage["max_e_mwh"] = 0.01
    opf = psp.relaxed_opf(net, factors([15] * 4))
    with pytest.warns(psp.PlanningWarning, match="MWh in storage 4"):
        solution = opf.solve(opf.cost - 200 * cp.sum(opf.storage.p_mw[4]))
    assert solution.setpoints["storage", "p_mw"][4].sum() > 0.001  # into a full storage


@pytest.mark.parametrize("formulation", ["socp", "sdp"])
def test_a_new_battery_has_the_size_that_the_peak_needs(formulation):
    battery = psp.Battery(reactive_power=False, end_of_life_capacity_percent=80)
    profiles = factors(day(0.3, 1.5, [18, 19]))
    net = two_buses(rating_mva=1)
    solution = psp.relaxed_opf(
        net, profiles, formulation=formulation, new_storage=AT_THE_LOAD, battery=battery
    ).solve()
    e_mwh = 2 * 0.5 / 0.955 / (0.8 * 0.9)
    assert solution.sites.to_numpy().tolist() == [pytest.approx([7, 0.5, e_mwh], rel=1e-3)]
    assert solution.energy_mwh[0].min() == pytest.approx(0.08 * e_mwh, rel=1e-3)
    yearly_share = 0.05 / (1 - 1.05**-15) + 0.01
    capital = 287_000 * 0.5 + 250_000 * e_mwh
    bill = 80 * (22 * 0.3 + 2 * 1 + 1 / 0.955**2)
    assert solution.cost == pytest.approx(bill + yearly_share * capital / 365, rel=1e-3)


def test_standby_and_wear_of_a_new_battery_are_paid():
    battery = psp.Battery(reactive_power=False, standby_percent=2, wear_cost_per_mwh=30)
    net = two_buses(rating_mva=1)
    profiles = factors(day(0.3, 1.5, [18]))
    opf = psp.relaxed_opf(net, profiles, new_storage=AT_THE_LOAD, battery=battery)
    solution = opf.solve()
    discharged_mwh = 0.5 + 0.02 * 0.5
    drawn_mwh = discharged_mwh / 0.955**2 - discharged_mwh + 24 * 0.02 * 0.5
    assert solution.sites.sn_mva.item() == pytest.approx(0.5, rel=1e-3)
    assert solution.setpoints["storage", "p_mw"].sum().item() == pytest.approx(drawn_mwh, rel=1e-3)
    capital = 287_000 * 0.5 + 250_000 * discharged_mwh / 0.955 / 0.9
    expected = (0.05 / (1 - 1.05**-15) + 0.01) * capital / 365 + 30 * discharged_mwh
    assert opf.new_storage_cost.value == pytest.approx(expected, rel=1e-3)


def test_a_healthy_grid_gets_no_battery_unless_a_constraint_asks_for_one():
    opf = psp.relaxed_opf(with_storage(), factors([1, 1]), new_storage=AT_THE_LOAD)
    healthy = opf.solve()
    asked = opf.solve(constraints=[opf.new_storage.max_e_mwh[7] >= 3])
    assert healthy.sites.empty
    assert healthy.setpoints["storage", "p_mw"].columns.tolist() == [4]
    assert asked.sites.max_e_mwh.to_dict() == {5: pytest.approx(3)}
    assert asked.energy_mwh.columns.tolist() == [4, 5]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounds", "e_mwh"),
    [({"max_e_mwh": 2}, 2), ({"budget": 10_000 + 537_000}, 1), ({"max_sn_mva": 0.1}, None)],
)
def test_siting_bounds_a_battery_that_pays(bounds, e_mwh):
    siting = psp.Siting(buses=[7], **bounds)
    opf = psp.relaxed_opf(
        two_buses(rating_mva=20), factors([0, 0]), prices=[1, 900], new_storage=siting
    )
    site = opf.solve().sites.iloc[0]
    if e_mwh is None:
        assert site.sn_mva == pytest.approx(0.1)
    elif "budget" in bounds:
        assert 287_000 * site.sn_mva + 250_000 * site.max_e_mwh == pytest.approx(537_000)
    else:
        assert site.max_e_mwh == pytest.approx(e_mwh)


@pytest.mark.slow
def test_the_batteries_of_a_plan_can_be_made_controllable():
    net = two_buses(rating_mva=1)
    profiles = factors(day(0.3, 1.5, [18]))
    plan = psp.plan(net, profiles)
    net.storage["controllable"] = True
    solution = psp.relaxed_opf(net, profiles).solve()
    assert solution.storage.p_mw[plan.sites.index[0]].iloc[18] == pytest.approx(-0.5, rel=1e-2)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10**5))
def test_exact_means_that_runpp_agrees_and_the_relaxation_is_a_lower_bound(seed):
    net = random_feeder(seed)
    frame = random_days(seed, days=1)
    prices = np.abs(random_prices(seed, frame, swing=30)) + 1
    costs = {}
    for formulation in ("socp", "augmented"):
        opf = psp.relaxed_opf(
            net, frame, formulation=formulation, prices=prices, new_storage=psp.Siting()
        )
        with warnings.catch_warnings(
            record=True, action="always", category=psp.PlanningWarning
        ) as caught:
            solution = opf.solve()
        assert bool(caught) != solution.is_exact
        built = pp.from_json_string(pp.to_json(net))
        for label, site in solution.sites.iterrows():
            pp.create_storage(built, int(site.bus), 0, site.max_e_mwh, index=label)
        state = runpp_steps(built, absolute(net, frame), solution.setpoints)
        holds = state.voltage.max() <= 1e-5 and state.loading.max() <= 0.01
        agrees = np.allclose(state.import_mw, solution.import_mw, atol=2e-3)
        assert solution.ac_check.holds_limits.all() == holds
        assert (holds and agrees) or not solution.is_exact
        assert holds or formulation == "socp"
        costs[formulation] = solution.cost
    assert costs["socp"] <= costs["augmented"] + 1e-5 * abs(costs["augmented"])
