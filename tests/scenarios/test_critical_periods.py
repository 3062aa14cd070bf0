"""The pass that finds the critical periods, against brute force and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nets import day, factors, two_buses

import pp_storage_planning as psp
from pp_storage_planning.arrays import clipped_running_sum
from pp_storage_planning.operation.fleet import Fleet
from pp_storage_planning.scenarios.critical_periods import least_active_share, steepest_rise

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(1, 70))
def test_the_clipped_running_sum_equals_a_loop(seed, step_count):
    random = np.random.default_rng(seed)
    increments = random.normal(size=step_count)
    lowest, highest = np.sort(random.normal(0, 2, (2, step_count)), axis=0)
    expected = [0.3]
    for increment, low, high in zip(increments, lowest, highest, strict=True):
        expected.append(min(max(expected[-1] + increment, low), high))
    assert clipped_running_sum(0.3, increments, lowest, highest) == pytest.approx(expected[1:])


@given(seeds, st.integers(1, 25), st.integers(1, 30))
def test_the_steepest_rise_is_the_best_of_all_runs_round_the_ring(seed, step_count, max_steps):
    increments = np.random.default_rng(seed).normal(size=step_count)
    best = max(
        np.roll(increments, -start)[:length].sum()
        for start in range(step_count)
        for length in range(max_steps + 1)
    )
    steps, rise = steepest_rise(increments, max_steps)
    assert rise == pytest.approx(best)
    assert increments[steps].sum() == pytest.approx(best)


def test_reactive_power_takes_what_is_left_of_the_circle():
    # 3 u + 4 √(1 − u²) is 0 at u = −0.8, 4 at u = 0, and at most 5 at u = 0.6.
    shares = least_active_share(np.array([-9, 0, 4, 5, 9.0]), by_active=3, by_reactive=4)
    assert shares == pytest.approx([-1, -0.8, 0, 0.6, 0.6])


def test_the_periods_for_power_and_for_energy_are_known_before_any_dispatch(monkeypatch):
    pv = day(0, 1.1, range(11, 14), days=90)
    pv[20 * 24 + 12] = 2  # the most power
    pv[40 * 24 : 41 * 24] = day(0, 1.3, range(8, 18))  # the most energy in one day
    pv[60 * 24 : 63 * 24] = day(0.95, 1.3, range(10, 16), days=3)  # no room to empty at night
    dispatched_steps = []
    dispatch = Fleet.dispatch

    def counted(fleet, window, **options):
        dispatched_steps.extend(window.steps)
        return dispatch(fleet, window, **options)

    monkeypatch.setattr(Fleet, "dispatch", counted)
    battery = psp.Battery(
        charge_efficiency=1, discharge_efficiency=1, min_soc_percent=0, max_soc_percent=100
    )
    plan = psp.plan(two_buses(), factors(pv=pv), battery=battery)
    assert plan.validation.ok
    assert plan.sites.sn_mva.sum() == pytest.approx(1, rel=2e-3)
    assert plan.sites.max_e_mwh.sum() == pytest.approx(3 * 6 * 0.3 - 2 * 18 * 0.05, rel=2e-3)
    assert sorted(dispatched_steps) == list(range(len(pv)))  # each once
