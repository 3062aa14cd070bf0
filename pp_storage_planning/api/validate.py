"""`validate`: a plan's setpoints replayed by AC power flow."""

from __future__ import annotations

from pandapower import pandapowerNet

from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.api.phases import running
from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.write_back import check_sites_fit
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.inputs.sites import check_sites
from pp_storage_planning.operation.given_setpoints import check_setpoints, grid_with_setpoints
from pp_storage_planning.operation.validation import Validation
from pp_storage_planning.options import Limits
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request


def validate(
    net: pandapowerNet,
    profiles: ProfilesLike,
    plan: Plan,
    *,
    limits: Limits | None = None,
    every_step: bool = False,
    progress: bool | None = None,
) -> Validation:
    """Replay a plan's setpoints as they are, by AC power flow. The net is not changed.

    Args:
        net: The grid, with or without the plan written back.
        profiles: As in `plan`, with as many steps as the plan has.
        plan: The plan to replay.
        limits: By default those that the plan was made with.
        every_step: Whether to run `pandapower.runpp` at every step, which is slow, or only at the
            most critical.
        progress: As in `plan`.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a Plan, not {type(plan).__name__}.")
    if limits is None:
        limits = plan.limits
    request = Request.of(**locals(), step_hours=plan.step_hours)
    with running(progress) as status:
        case = prepare(request).main_case
        _check_plan_fits(plan, case)
        planned = grid_with_setpoints(case, plan.sites, plan.setpoints)
        if every_step:
            return planned.validate_by_runpp(case, status)
        return planned.validate(planned.replay(), case)


def _check_plan_fits(plan: Plan, case: Case) -> None:
    findings = Findings()
    with findings.gather():
        check_sites_fit(case.net, plan.sites)
        check_sites(case.net, case.grid, plan.sites)
    with findings.gather():
        plan._check_step_count(len(case.horizon))
        check_setpoints(case, plan.sites, plan.setpoints)
    findings.raise_any()
