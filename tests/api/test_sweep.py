import copy

import numpy as np
import pandas as pd
import pytest
from nets import absolute, day, factors, two_buses
from pandapower.toolbox import nets_equal

import pp_storage_planning as psp

NOON = factors(pv=day(0, 1, [12]))
EVENING = factors(day(0.3, 1.5, [18, 19]))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["least_cost", psp.methods.DailySocp(pv_curtailment=False)])
def test_pv_beyond_the_line_goes_into_the_battery(method):
    net = two_buses()
    before = copy.deepcopy(net)
    result = psp.sweep(net, NOON, "pv", np.array([0.5, 1.25, 2]), method=method)
    assert result.table.sn_mva.to_dict() == pytest.approx({0.5: 0, 1.25: 0.25, 2: 1}, abs=2e-3)
    assert result.table.total[2] == result.plans[2].costs["total"]
    assert nets_equal(net, before)


def test_a_factor_applies_to_a_scaling_profile_too():
    net = two_buses()
    profiles = absolute(net, EVENING) | {("load", "scaling"): pd.DataFrame({0: 0.5}, EVENING.index)}
    assert psp.sweep(net, profiles, "load", [2]).table.sn_mva[2] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.slow
def test_costs_and_fields():
    table = psp.sweep(
        two_buses(), EVENING, "battery_cost", [1, 2], battery=psp.Battery(cost_per_site=0)
    ).table
    assert table.capital[2] == pytest.approx(2 * table.capital[1], rel=1e-4)
    with pytest.warns(psp.PlanningWarning, match="siting.max_sn_mva is 0.2") as caught:
        table = psp.sweep(two_buses(), EVENING, "siting.max_sn_mva", [None, 0.2]).table
    assert (table.ok.to_dict(), len(caught)) == ({None: True, 0.2: False}, 1)


@pytest.mark.parametrize(
    ("over", "values", "message"),
    [
        ("cost", [1], "'battery_cost'"),
        ("battery.price", [1], "Battery has no field 'price'"),
        ("method.quantile", [0.5], "LeastCost has no field"),
        ("battery.cost_per_kwh", [100, -1], "cost_per_kwh is -1"),
        ("wind", [1], "no wind to scale"),
        ("pv", [1, 1], "none twice"),
        ("pv", [-1], "at least 0"),
    ],
)
def test_bad_input_is_refused_before_any_plan(over, values, message, monkeypatch):
    monkeypatch.setattr("pp_storage_planning.api.phases.prepare", None)
    with pytest.raises(psp.InputError, match=message):
        psp.sweep(two_buses(), EVENING, over, values)
