"""`evaluate`: batteries of the user's own choice, on the yardstick of a plan."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.api.making import make_plan
from pp_storage_planning.api.phases import hand_over, running
from pp_storage_planning.criteria import Criteria
from pp_storage_planning.inputs.prices import PricesLike
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.inputs.sites import check_sites
from pp_storage_planning.methods.with_outages import operate_with_outages
from pp_storage_planning.options import Battery, Economics, Limits
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

GIVEN_SIZES = "the sizes and buses of the given batteries"


def evaluate(
    net: pandapowerNet,
    profiles: ProfilesLike,
    sites: pd.DataFrame,
    *,
    prices: PricesLike = None,
    battery: Battery = Battery(),
    economics: Economics = Economics(),
    limits: Limits = Limits(),
    criteria: Criteria = Criteria(),
    step_hours: float | None = None,
    write_back: bool = False,
    solver: str | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> Plan:
    """Operate, check and price batteries of your own choice, exactly as `plan` does with its own.

    `sites` has one row for each battery, with `bus`, `sn_mva` and `max_e_mwh`. The rest is as in
    `plan`.
    """
    request = Request.of(**locals())
    with running(progress) as status:
        study = prepare(request, lambda net_copy, grid: check_sites(net_copy, grid, sites))
        checked_sites = check_sites(study.main_case.net, study.main_case.grid, sites)
        decision = operate_with_outages(study, checked_sites, status)
        decision = replace(decision, obstacles=(GIVEN_SIZES, *decision.obstacles))
        result = make_plan(study, decision, method=None)
    hand_over(result, net, write_back=write_back)
    return result
