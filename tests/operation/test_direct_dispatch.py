"""The dispatch of one battery without a solver, against a linear program and the conic route."""

import numpy as np
import pandas as pd
import pytest
from checks import check_batteries
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import factors, random_days, random_feeder, random_prices, stressed, two_buses
from scipy.optimize import linprog

import pp_storage_planning as psp
from pp_storage_planning.operation import fleet
from pp_storage_planning.operation.linearisation import LimitRows
from pp_storage_planning.operation.power_range import PowerRange

BATTERY = psp.Battery(max_cycles_per_day=None)


@pytest.fixture
def without_solver(monkeypatch):
    monkeypatch.delattr(fleet, "solve_dispatch")


def least_bill(load_mw, prices, sn_mva, usable_mwh):
    """For hourly steps behind a lossless line of 1 MW. The variables are c, d and e."""
    identity = np.eye(len(prices))
    balance = np.hstack(
        [
            BATTERY.charge_efficiency * identity,
            -identity / BATTERY.discharge_efficiency,
            np.roll(identity, 1, axis=0) - identity,
        ]
    )
    bounds = [(0, np.clip(1 - load, 0, sn_mva)) for load in load_mw]
    bounds += [(max(load - 1, 0), sn_mva) for load in load_mw]
    bounds += [(0, usable_mwh)] * len(prices)
    costs = np.concatenate([prices, -prices, 0 * prices])
    return linprog(costs, A_eq=balance, b_eq=0 * prices, bounds=bounds).fun


def test_trade_behind_a_full_line_earns_what_a_linear_program_does(without_solver):
    frame = random_days(1, days=40)
    load_mw = 1.3 * frame.load.to_numpy()
    prices = np.maximum(random_prices(1, frame), 1)
    sites = pd.DataFrame({"bus": [7], "sn_mva": [0.6], "max_e_mwh": [2.0]})
    plan = psp.evaluate(two_buses(), factors(load_mw), sites, prices=prices, battery=BATTERY)
    check_batteries(plan)
    assert load_mw.max() > 1
    assert plan.validation.ok
    usable_mwh = 2.0 * (BATTERY.max_soc_percent - BATTERY.min_soc_percent) / 100
    best = least_bill(load_mw, prices, 0.6, usable_mwh) * 365 / 40
    assert plan.costs["energy"] == pytest.approx(best, rel=2e-3)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_it_costs_no_more_than_the_conic_dispatch(seed, trades):
    net = stressed(random_feeder(seed, loops=seed % 2))
    frame = random_days(seed, days=40)
    options = {"prices": random_prices(seed, frame) if trades else 80.0, "battery": BATTERY}
    sites = pd.DataFrame({"bus": net.bus.index[-1:], "sn_mva": 2.0, "max_e_mwh": 6.0})
    direct = psp.evaluate(net, frame, sites, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fleet, "can_solve_directly", lambda problem: False)
        conic = psp.evaluate(net, frame, sites, **options)
    check_batteries(direct)
    assert direct.validation.ok == conic.validation.ok
    if conic.validation.ok:
        assert direct.costs["total"] <= conic.costs["total"] + 2e-4 * conic.capital


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_interval_of_active_power_is_that_of_a_fine_mesh(seed):
    random = np.random.default_rng(seed)
    gradient = np.exp(1j * random.uniform(0, 2 * np.pi, (3, 1)))
    is_current = np.array([False, False, True])
    rows = LimitRows(
        step=np.zeros(3, int),
        limit=np.arange(3),
        is_current=is_current,
        mw_per_tolerance=np.ones(3),
        target_excess=np.zeros(3),
        bound_mw=is_current * random.uniform(0.5, 1.5),
        value_mw=random.uniform(-1, 0.5, 3),
        gradient=gradient,
        across_mw=random.uniform(-0.5, 0.5, 1),
        across_gradient=1j * gradient[2:] * random.uniform(0.8, 1.2),
    )
    p_mw, q_mvar = np.meshgrid(*[np.linspace(-1, 1, 801)] * 2)
    moved = [each.real * p_mw + each.imag * q_mvar for each in (*gradient, *rows.across_gradient)]
    current_mw = np.hypot(rows.value_mw[2] + moved[2], rows.across_mw + moved[3])
    is_allowed = (np.hypot(p_mw, q_mvar) <= 1) & (current_mw <= rows.bound_mw[2])
    is_allowed &= (rows.value_mw[0] + moved[0] <= 0) & (rows.value_mw[1] + moved[1] <= 0)

    (min_p_mw,), (max_p_mw,) = PowerRange.of(rows, 0, 1, 1.0, reactive_power=True).active_mw
    if is_allowed.any():
        # The mesh may miss the tip of a sharp corner, but finds nothing outside.
        assert 0 <= p_mw[is_allowed].min() - min_p_mw + 1e-5 <= 0.05
        assert 0 <= max_p_mw - p_mw[is_allowed].max() + 1e-5 <= 0.05
    else:
        assert not max_p_mw - min_p_mw > 0.05
