"""The cash flow, the present value and the split of the energy cost, against sums by hand."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nets import day, factors, two_buses

import pp_storage_planning as psp
from pp_storage_planning.results.cash_flow import cash_flow, net_present_value

SITES = pd.DataFrame({"bus": [7], "sn_mva": [0.4], "max_e_mwh": [1.0]})
BATTERY = psp.Battery(
    cost_per_kwh=200,
    cost_per_kva=100,
    cost_per_site=10_000,
    maintenance_percent_per_year=2,
    lifetime_years=10,
    charge_efficiency=0.8,
    discharge_efficiency=1,
    min_soc_percent=0,
    max_cycles_per_day=None,
)
CAPITAL = 200 * 1_000 + 100 * 400 + 10_000
EVENING = factors(day(0.5, 1.2, [19]))
# 0.2 MWh a day come out of the battery, and 0.25 MWh go in.
LOSS_COST = 0.05 * 365 * 80


@cache
def plan_with(**economics):
    return psp.evaluate(
        two_buses(r_ohm=1e-6), EVENING, SITES, battery=BATTERY, economics=psp.Economics(**economics)
    )


def test_the_cash_flow_with_a_replacement_is_that_by_hand():
    plan = plan_with(horizon_years=15, discount_rate=0.06, inflation_rate=0.02)
    running = [0, *(-(0.02 * CAPITAL + LOSS_COST) * 1.02**year for year in range(15))]
    by_hand = np.array(running)
    by_hand[[0, 10]] -= CAPITAL
    # Five of the second battery's ten annuities are still to come.
    annuity = CAPITAL * 0.06 / (1 - 1.06**-10)
    by_hand[15] += sum(annuity / 1.06**year for year in range(1, 6))

    flows = plan.cash_flow
    assert flows.index.tolist() == list(range(16))
    assert flows.total.tolist() == pytest.approx(by_hand, rel=2e-3)
    assert flows.investment[flows.investment != 0].to_dict() == {0: -CAPITAL, 10: -CAPITAL}
    assert flows.drop(columns="total").sum(axis=1).tolist() == pytest.approx(flows.total.tolist())
    assert plan.npv == pytest.approx(sum(by_hand / 1.06 ** np.arange(16)), rel=1e-3)


@given(
    life_years=st.integers(1, 30),
    horizon_years=st.integers(1, 60),
    rate=st.sampled_from([0, 0.03, 0.12, -0.01]),
)
def test_the_present_value_is_that_of_the_yearly_total(life_years, horizon_years, rate):
    annuity = 1_000 / sum((1 + rate) ** -year for year in range(1, life_years + 1))
    costs = pd.Series({"investment": annuity, "energy": 30.0, "total": annuity + 30})
    economics = psp.Economics(discount_rate=rate, horizon_years=horizon_years)
    flows = cash_flow(1_000, costs, psp.Battery(lifetime_years=life_years), economics)
    expected = -sum(costs["total"] / (1 + rate) ** year for year in range(1, horizon_years + 1))
    assert net_present_value(flows.total, economics) == pytest.approx(expected)


def test_at_a_flat_price_the_energy_cost_is_the_batterys_loss():
    plan = plan_with(horizon_years=15, discount_rate=0.06, inflation_rate=0.02)
    expected = {"trading": 0, "battery_losses": LOSS_COST, "grid_losses": 0}
    assert plan.energy_costs.to_dict() == pytest.approx(expected, abs=5)


def test_trading_and_the_losses_in_the_grid_are_told_apart():
    """One MWh a day goes from 20 to 100. At 20 kV, 4 ohm lose 1 % of a MW, and of its square."""
    prices = np.repeat([20.0, 100.0], 12)
    net = two_buses(rating_mva=5, r_ohm=4)
    plan = psp.evaluate(net, factors(np.ones(24)), SITES, prices=prices, battery=BATTERY)
    p_mw = plan.setpoints["storage", "p_mw"].to_numpy().ravel()
    grid_losses = 365 * prices @ (0.01 * ((1 + p_mw) ** 2 - 1))
    assert plan.energy_costs["trading"] == pytest.approx(-80 * 365, rel=1e-3)
    assert plan.energy_costs["battery_losses"] == pytest.approx(0.25 * 20 * 365, rel=1e-3)
    assert plan.energy_costs["grid_losses"] == pytest.approx(grid_losses, rel=0.05)
    assert plan.energy_costs.sum() == pytest.approx(plan.costs["energy"])


def test_curtailed_energy_is_not_taken_for_a_loss_in_the_grid():
    economics = psp.Economics(curtailment_cost_per_mwh=0)
    plan = psp.evaluate(two_buses(), factors(pv=day(0, 1.2, [12])), SITES[:0], economics=economics)
    assert plan.energy_costs["curtailed"] == pytest.approx(0.2 * 365 * 80, rel=2e-3)
    assert abs(plan.energy_costs["grid_losses"]) < 1


@pytest.mark.parametrize(
    "criteria",
    [psp.Criteria(), pytest.param(psp.Criteria(foresight=False), marks=pytest.mark.slow)],
)
def test_without_trading_the_batteries_serve_the_grid_and_pay_the_real_prices(criteria):
    prices = day(10, 500, range(12))
    options = {"battery": replace(BATTERY, cost_per_kwh=50), "criteria": criteria}
    flat = psp.plan(two_buses(), EVENING, prices=prices.mean(), **options)
    economics = psp.Economics(trading=False)
    plan = psp.plan(two_buses(), EVENING, prices=prices, economics=economics, **options)
    pd.testing.assert_frame_equal(plan.sites, flat.sites)
    p_mw = plan.setpoints["storage", "p_mw"].to_numpy().ravel()
    assert -p_mw[p_mw < 0].sum() == pytest.approx(0.2, rel=0.02)
    assert plan.costs["energy"] == pytest.approx(365 * prices @ p_mw, rel=1e-3)
    assert "do not trade" in "".join(plan.notes)


@pytest.mark.parametrize(
    "fault", [{"currency": ""}, {"currency": 3}, {"currency": "a\nb"}, {"trading": "no"}]
)
def test_a_faulty_currency_or_flag_is_named(fault):
    with pytest.raises(psp.InputError, match=f"Economics.{next(iter(fault))}"):
        psp.Economics(**fault)
