"""Shorthands for plans without foresight."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
from timeseries import run

import pp_storage_planning as psp

NO_FORESIGHT = psp.Criteria(foresight=False)
LOGGED = [("res_storage", "p_mw"), ("res_storage", "q_mvar"), ("storage", "soc_percent")]


def ideal_battery(**changes):
    """Return a battery without losses, whose whole energy can be used at any duration."""
    ideal = {
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
        "min_soc_percent": 0,
        "min_duration_hours": 0.1,
        "max_duration_hours": 24,
        "max_cycles_per_day": None,
    }
    return psp.Battery(**ideal | changes)


def given_battery(net, frame, sn_mva, max_e_mwh, bus=7, **options):
    """Return the plan of given batteries under the rule."""
    sn_mva, max_e_mwh, bus = np.broadcast_arrays(np.atleast_1d(sn_mva), max_e_mwh, bus)
    sites = pd.DataFrame({"bus": bus, "sn_mva": sn_mva, "max_e_mwh": max_e_mwh})
    options = {"battery": ideal_battery(), "criteria": NO_FORESIGHT} | options
    return psp.evaluate(net, frame, sites, **options)


def power_mva(plan):
    """Return P + jQ, step by battery."""
    return (plan.setpoints["storage", "p_mw"] + 1j * plan.setpoints["storage", "q_mvar"]).to_numpy()


def check_live(net, profiles, plan, steps, *, through_json=False, error_share=1e-3):
    """Assert that the controller in pandapower's loop does what the plan says. Return that run."""
    net = copy.deepcopy(net)
    plan.write_back(net)
    plan.add_controllers(net, profiles, live=True)
    if through_json:
        net = pp.from_json_string(pp.to_json(net))
    taps = plan.setpoints.get(("trafo", "tap_pos"))
    result = run(net, steps, *LOGGED, *([] if taps is None else [("trafo", "tap_pos")]))

    p_mw, q_mvar, soc_percent = (
        result.logged[f"{table}.{column}"][plan.sites.index].to_numpy() for table, column in LOGGED
    )
    error_mva = error_share * plan.sites.sn_mva.max()
    np.testing.assert_allclose(p_mw + 1j * q_mvar, power_mva(plan)[: len(steps)], atol=error_mva)
    planned_percent = 100 * plan.energy_mwh[: len(steps)] / plan.sites.max_e_mwh
    np.testing.assert_allclose(soc_percent, planned_percent, atol=500 * error_share)
    if taps is not None:
        logged_taps = result.logged["trafo.tap_pos"][taps.columns]
        np.testing.assert_allclose(logged_taps, taps[: len(steps)], atol=0.01)
    return result
