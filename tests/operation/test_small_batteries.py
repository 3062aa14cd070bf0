"""Batteries that are too small: no step gets worse, then the worst is least, then the sum."""

import numpy as np
import pandas as pd
import pytest
from checks import check_batteries, runpp_steps
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from nets import absolute, day, factors, random_days, random_feeder, stressed, two_buses

import pp_storage_planning as psp

pytestmark = pytest.mark.filterwarnings("ignore::pp_storage_planning.PlanningWarning")
IDEAL = psp.Battery(
    charge_efficiency=1, discharge_efficiency=1, min_soc_percent=0, max_soc_percent=100
)


def loading_percent(pv, sn_mva, max_e_mwh, prices=80.0):
    """By step, on a line of 1 MVA."""
    sites = pd.DataFrame({"bus": [7], "sn_mva": [sn_mva], "max_e_mwh": [max_e_mwh]})
    plan = psp.evaluate(two_buses(), factors(pv=pv), sites, battery=IDEAL, prices=prices)
    check_batteries(plan)
    assert not plan.validation.ok
    return 100 * np.abs(pv - plan.setpoints["storage", "p_mw"].to_numpy()[:, 0])


@pytest.mark.parametrize("days", [1, 40])
@pytest.mark.parametrize("prices", [80.0, day(80, 900, [12])])
def test_too_little_energy_levels_the_peak(days, prices):
    pv = np.tile([0] * 10 + [1.1, 1.6, 2.0, 1.6, 1.1] + [0] * 9, days)
    loading = loading_percent(pv, 1, 1.3, np.resize(prices, len(pv)))
    # 1.3 MWh take 0.3, 0.7 and 0.3 MW off the three highest hours.
    assert loading.max() == pytest.approx(130, abs=0.2)
    assert (loading <= np.maximum(100 * pv, 100) + 0.02).all()


def test_too_little_power_still_cures_the_steps_that_it_can():
    pv = day(0, 1.2, range(10, 15))
    pv[12] = 2
    loading = loading_percent(pv, 0.3, 2)
    assert loading[12] == pytest.approx(170, abs=0.1)
    assert np.delete(loading, 12).max() <= 100.01


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.floats(0.2, 0.8))
def test_no_limit_is_exceeded_further_than_in_the_base_case(seed, share):
    net = stressed(random_feeder(seed, loops=seed % 2), 1.5)
    frame = random_days(seed, days=1)
    full_size = psp.plan(net, frame, write_back=False)
    assume(len(full_size.sites))
    sites = full_size.sites[["bus", "sn_mva", "max_e_mwh"]] * [1, share, share]
    plan = psp.evaluate(net, frame, sites.astype({"bus": int}), write_back=True)
    check_batteries(plan)
    before = runpp_steps(net, absolute(net, frame))
    after = runpp_steps(net, absolute(net, frame), plan.setpoints)
    assert (after.voltage <= np.maximum(before.voltage, 0) + 1e-5).all()
    assert (after.loading <= np.maximum(before.loading, 0) + 0.01).all()
