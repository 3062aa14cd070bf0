"""Two buses, where the best battery can be worked out by hand."""

from typing import NamedTuple

import numpy as np
import pandapower as pp
import pytest
from checks import check_batteries
from nets import KV, day, factors, two_buses

import pp_storage_planning as psp

EFFICIENCY = 0.955
USABLE = 0.9
ANNUITY = 0.05 / (1 - 1.05**-15)
EVENING = factors(day(0.3, 1.5, [18, 19]))  # 0.5 MW too much for two hours
NOON = factors(pv=day(0, 1.5, [11, 12, 13]))


class TotalSize(NamedTuple):
    """The rating and the capacity of all sites together."""

    sn_mva: float
    max_e_mwh: float


def size(net, profiles, siting=psp.Siting(), **options):
    """A plan that is checked to hold, and its total size."""
    plan = psp.plan(net, profiles, siting=siting, **options)
    assert plan.validation.ok
    assert plan.unresolved_mwh == 0
    check_batteries(plan, siting)
    return plan, TotalSize(*plan.sites[["sn_mva", "max_e_mwh"]].sum())


def close(*values):
    return pytest.approx(values if len(values) > 1 else values[0], rel=2e-3)


def test_peak_load():
    plan, total = size(two_buses(), EVENING)
    max_e_mwh = 1 / EFFICIENCY / USABLE
    assert total == close(0.5, max_e_mwh)
    assert plan.sites.bus.tolist() == [7]
    capital = 287_000 * 0.5 + 250_000 * max_e_mwh + 10_000
    assert plan.capital == close(capital)
    lost_mwh = 365 * (1 / EFFICIENCY**2 - 1)
    assert plan.costs.tolist()[:5] == close(ANNUITY * capital, 0.01 * capital, 80 * lost_mwh, 0, 0)
    assert 0 <= plan.gap < 0.005


def test_surplus_is_stored_and_not_burnt():
    # Charging and discharging at once, at three times the needed rating, would need less capacity.
    _, total = size(two_buses(), NOON, psp.Siting(min_sn_mva=1.5))
    assert total == close(1.5, 1.5 * EFFICIENCY / USABLE)


def test_voltage_limit():
    # Through a resistance R, the load that leaves a voltage V is V (1 - V) / R.
    net = two_buses(rating_mva=9, r_ohm=0.05 * KV**2)
    battery = psp.Battery(reactive_power=False)
    _, total = size(net, EVENING, limits=psp.Limits(min_vm_pu=0.95), battery=battery)
    assert total == close(0.55, 1.1 / EFFICIENCY / USABLE)


def test_a_step_without_a_power_flow_is_fixed_too():
    net = two_buses(rating_mva=9, r_ohm=0.2 * KV**2)
    battery = psp.Battery(reactive_power=False)
    plan, total = size(net, factors(day(0.1, 1.5, [18, 19])), battery=battery)
    assert plan.validation.before.steps_unsolved == 2  # beyond 1 / 4R = 1.25 MW
    assert total.sn_mva == close(1.5 - 0.9 * 0.1 / 0.2)
    assert "leaves out 2 steps" in plan.notes[-1]


@pytest.mark.parametrize(
    ("reactive_power", "sn_mva"), [(True, 0.25), (False, 1 - np.sqrt(1 - 0.75**2))]
)
def test_reactive_power(reactive_power, sn_mva):
    net = two_buses()
    net.load["q_mvar"] = 0.75  # 1.25 MVA in all
    _, total = size(
        net, factors(day(0.3, 1, [19])), battery=psp.Battery(reactive_power=reactive_power)
    )
    assert total.sn_mva == close(sn_mva)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"discharge_efficiency": 0.8, "min_soc_percent": 20, "max_soc_percent": 70}, (0.5, 2.5)),
        ({"min_duration_hours": 4}, (0.5, 2)),
        ({"max_duration_hours": 1}, (1 / EFFICIENCY / USABLE,) * 2),
        ({"max_cycles_per_day": 0.5}, (0.5, 2 / EFFICIENCY)),
    ],
)
def test_battery_fields(fields, expected):
    _, total = size(two_buses(), EVENING, battery=psp.Battery(**fields))
    assert total == close(*expected)


def test_least_sizes():
    _, total = size(two_buses(), EVENING, psp.Siting(min_sn_mva=0.8, min_e_mwh=3))
    assert total == close(0.8, 3)


def test_lifetime_maintenance_and_no_interest():
    battery = psp.Battery(lifetime_years=np.uint8(10), maintenance_percent_per_year=3)
    plan, _ = size(two_buses(), EVENING, battery=battery, economics=psp.Economics(discount_rate=0))
    assert (plan.costs["investment"], plan.costs["maintenance"]) == close(
        0.1 * plan.capital, 0.03 * plan.capital
    )


@pytest.mark.parametrize(("cost_per_site", "ratings_mva"), [(10_000, [3, 3]), (1e7, [9])])
def test_the_cost_per_site_decides_how_many(cost_per_site, ratings_mva):
    # Two equal branches behind an equal trunk.
    # Each end sees 2R of its own load and R of the other's.
    net = two_buses(rating_mva=900, r_ohm=1e-4 * KV**2, x_ohm=1e-6)
    net.load["in_service"] = False
    for end in pp.create_buses(net, 2, KV):
        pp.create_line_from_parameters(net, 7, end, 1, 1e-4 * KV**2, 1e-6, 0, 25)
        pp.create_load(net, end, 100)
    peak = factors(day(0.3, 1, [19]))
    limits = psp.Limits(min_vm_pu=0.97)
    battery = psp.Battery(cost_per_site=cost_per_site, reactive_power=False)
    plan, _ = size(net, peak, limits=limits, battery=battery)
    # At 0.97 pu, each end can draw 0.03 × 0.97 / 3R = 97 MW.
    # A lone battery acts on the far end through R alone.
    assert plan.sites.sn_mva.tolist() == pytest.approx(ratings_mva, rel=0.02)


def test_a_healthy_grid_gets_nothing():
    plan, _ = size(two_buses(), EVENING * 0.5)
    assert (len(plan.sites), plan.costs["total"], plan.gap) == (0, 0, 0)


@pytest.mark.parametrize("days", [1, 60])
def test_trade_fills_the_line(days):
    plan, total = size(
        two_buses(), factors(day(0.2, 0.2, [], days)), prices=day(20, 500, [18, 19], days)
    )
    assert total == close(1.2, 2.4 / EFFICIENCY / USABLE)
    assert plan.costs["energy"] == close(365 * 2.4 * (20 / EFFICIENCY**2 - 500))


def test_unbounded_trade_asks_for_a_bound():
    net = two_buses(rating_mva=1e6)
    flat = factors(np.full(24, 0.2))
    prices = day(20, 500, [18, 19])
    with pytest.raises(psp.InputError, match=r"bus 7.*max_sn_mva"):
        psp.plan(net, flat, prices=prices)
    _, total = size(net, flat, psp.Siting(max_sn_mva=3), prices=prices)
    assert total.sn_mva == close(3)
    plan, _ = size(net, flat, psp.Siting(buses=[3], budget=1e6), prices=prices)
    assert plan.capital == close(1e6)
    _, total = size(net, flat, prices=prices / 10)
    assert total == (0, 0)


@pytest.mark.parametrize("days", [1, 60])
def test_cheap_curtailment_replaces_the_battery(days):
    noon = factors(pv=day(0, 1.5, [11, 12, 13], days))
    plan, total = size(two_buses(), noon, economics=psp.Economics(curtailment_cost_per_mwh=10))
    assert total == (0, 0)
    assert (plan.costs["curtailment"], plan.costs["energy"]) == close(
        10 * 1.5 * 365, 80 * 1.5 * 365
    )
    np.testing.assert_allclose(plan.setpoints["sgen", "p_mw"][0], noon.pv.clip(upper=1), atol=1e-3)


def test_expensive_curtailment_does_not_replace_the_battery():
    plan, total = size(two_buses(), NOON, economics=psp.Economics(curtailment_cost_per_mwh=1000))
    assert total == close(0.5, 1.5 * EFFICIENCY / USABLE)
    assert plan.costs["curtailment"] < 500


def test_load_is_shed_only_for_the_rare_peak():
    load = day(0.3, 1.2, [19], days=365)
    load[24 * 200 + 19] = 2
    plan, total = size(
        two_buses(), factors(load), economics=psp.Economics(lost_load_cost_per_mwh=5000)
    )
    assert total.sn_mva == close(0.2)
    assert plan.costs["lost_load"] == close(5000 * 0.8)
    assert ("sgen", "p_mw") not in plan.setpoints


def test_days_that_no_typical_day_shows_still_size_the_battery():
    # For five days the nights leave room for only 0.5 MWh, so the battery must bring the rest.
    load = day(0.3, 1.5, [18, 19], days=90)
    load[24 * 40 : 24 * 45] = day(1 - 0.5 / 22, 1.5, [18, 19], days=5)
    _, total = size(two_buses(), factors(load))
    assert total.max_e_mwh == pytest.approx(
        (5 / EFFICIENCY - 4 * 0.5 * EFFICIENCY) / USABLE, rel=0.01
    )


@pytest.mark.slow
def test_energy_is_carried_over_weeks():
    load = np.full(24 * 60, 0.9)
    load[24 * 10 : 24 * 30] = 1.05
    _, total = size(two_buses(), factors(load))
    assert total.max_e_mwh == pytest.approx(0.05 * 24 * 20 / EFFICIENCY / USABLE, rel=0.01)


def test_quarter_hours_count():
    load = np.full(96 * 40, 0.5)
    load[2001] = 1.4
    _, total = size(two_buses(), factors(load, freq="15min"))
    assert total == close(0.4, 0.4)
