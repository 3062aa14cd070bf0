"""`simulate`: a plan's rule, unchanged, on any profiles."""

from __future__ import annotations

from dataclasses import replace

from pandapower import pandapowerNet

from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.api.making import make_plan
from pp_storage_planning.api.phases import (
    check_batteries_fit,
    check_is_plan,
    hand_over,
    running,
)
from pp_storage_planning.criteria import Criteria
from pp_storage_planning.inputs.prices import PricesLike
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.methods.running import operate_by_settings
from pp_storage_planning.operation.given_setpoints import switching_in
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request

UNCHANGED_RULE = (
    "The batteries follow the rule of an earlier plan, which was not fitted to this run."
)
NO_TRADE = "The plan traded, but this run has a flat price. Pass prices to test its trading too."
OTHER_STEPS = "The rule's settings were fitted to steps of {:g} hours, and these have {:g}."


def simulate(
    net: pandapowerNet,
    profiles: ProfilesLike,
    plan: Plan,
    *,
    prices: PricesLike = None,
    step_hours: float | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> Plan:
    """Run a plan's batteries by its rule on any profiles, and check and price that run alone.

    Nothing is fitted anew, so this tests the plan on a year that it has not seen. The battery, the
    economics and the limits are the plan's, and no margin is added. The net is not changed.

    Args:
        net: The grid, with or without the plan written back.
        profiles: As in `plan`, of any length. Without time stamps, their steps are as long as the
            plan's. If they also are as many, they have the plan's times.
        plan: One that was made with `Criteria(foresight=False)`.
        prices: As in `plan`. By default the price is flat, and the batteries do not trade.
        step_hours: The length of a step, if it is another and the profiles do not show it.
        n_jobs: As in `plan`.
        progress: As in `plan`.

    Returns:
        A plan with the same `sites` and `control`. If the limits do not hold, `details["failures"]`
        has each such step with its cause: a battery is "empty" or "full", or all are "too weak".

    Warns:
        PlanningWarning: If the limits do not hold.
    """
    check_is_plan(plan)
    control = plan._control_for("simulate")
    request = Request.of(
        **locals(),
        battery=plan.battery,
        economics=plan.economics,
        limits=plan.limits,
        criteria=Criteria(foresight=False),
        known_horizon=plan._horizon,
    )
    with running(progress) as status:
        study = prepare(request)
        case = study.main_case
        check_batteries_fit(plan, case)
        switched = study.with_cases([case.switched(switching_in(plan.setpoints))])
        decision = operate_by_settings(switched, plan.sites, control, status)
        notes = [UNCHANGED_RULE] if len(plan.sites) else []
        if plan._prices is not None and not case.prices_vary:
            notes.append(NO_TRADE)
        if case.horizon.step_hours != plan.step_hours:
            notes.append(OTHER_STEPS.format(plan.step_hours, case.horizon.step_hours))
        result = make_plan(study, replace(decision, notes=(*notes, *decision.notes)), method=None)
    hand_over(result, net, write_back=False)
    return result
