"""`validate`: a plan's setpoints replayed by AC power flow."""

from __future__ import annotations

from dataclasses import replace

from pandapower import pandapowerNet

from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.api.phases import check_batteries_fit, check_is_plan, running
from pp_storage_planning.criteria import MAIN_CASE, CaseName, Criteria, UnsavedProfiles
from pp_storage_planning.errors import Findings
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.methods.running import operate_by_settings, operate_given
from pp_storage_planning.operation.assessment import planned_grid
from pp_storage_planning.operation.given_setpoints import (
    check_setpoints,
    grid_with_setpoints,
    switching_in,
)
from pp_storage_planning.operation.planned_grid import PlannedGrid
from pp_storage_planning.operation.validation import Validation, with_other_cases
from pp_storage_planning.options import Limits
from pp_storage_planning.progress import Progress
from pp_storage_planning.results.plan import check_step_count
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing

SETPOINTS_HAVE_FORESIGHT = (
    "The plan's setpoints were made with foresight. evaluate checks its batteries without."
)


def validate(
    net: pandapowerNet,
    profiles: ProfilesLike,
    plan: Plan,
    *,
    limits: Limits | None = None,
    criteria: Criteria | None = None,
    every_step: bool = False,
    progress: bool | None = None,
) -> Validation:
    """Replay a plan's setpoints as they are, by AC power flow. The net is not changed.

    Args:
        net: The grid, with or without the plan written back.
        profiles: As in `plan`, with as many steps as the plan has.
        plan: The plan to replay.
        limits: By default those that the plan was made with.
        criteria: Likewise. In a case that they add, any dispatch that holds will do. If the plan
            has none, its batteries are operated anew there, as in `evaluate`. Those of a plan
            without foresight follow its rule there.
        every_step: Whether to run `pandapower.runpp` at every step, which is slow, or only at the
            most critical.
        progress: As in `plan`.
    """
    check_is_plan(plan)
    if limits is None:
        limits = plan.limits
    caveats: list[str] = []
    if criteria is None:
        criteria = _without_unsaved_profiles(plan.criteria, caveats)
    request = Request.of(**locals(), step_hours=plan.step_hours)
    with running(progress) as status:
        study = prepare(request).with_options(battery=plan.battery, economics=plan.economics)
        _check_plan_fits(plan, study.main_case)
        sets_taps = plan.control is not None
        planned_grids = [
            grid_with_setpoints(study.main_case, plan.sites, plan.setpoints, sets_taps=sets_taps)
        ]
        if plan.control is None and len(plan.sites) and not criteria.foresight:
            caveats.append(SETPOINTS_HAVE_FORESIGHT)
        planned_grids += [_in_other_case(study, case, plan, status) for case in study.cases[1:]]
        validations = [
            planned.validate_by_runpp(case, status)
            if every_step
            else planned.validate(planned.replay(), case)
            for planned, case in zip(planned_grids, study.cases, strict=True)
        ]
    validation = with_other_cases(
        dict(zip([c.name for c in study.cases], validations, strict=True))
    )
    return replace(validation, caveats=[*validation.caveats, *caveats])


def _without_unsaved_profiles(criteria: Criteria, caveats: list[str]) -> Criteria:
    """A loaded plan has only the names of its other profiles. A caveat says so."""
    by_name = criteria._profiles_by_name
    if not any(isinstance(profiles, UnsavedProfiles) for profiles in by_name.values()):
        return criteria
    caveats.append(
        f"The other profiles {listing(map(repr, by_name))} were not checked, since a saved plan "
        "holds only their names. Pass them again in criteria."
    )
    return replace(criteria, other_profiles=None)


def _in_other_case(study: Study, case: Case, plan: Plan, progress: Progress) -> PlannedGrid:
    """The case with the plan's own dispatch for it if that holds, or else with a new one."""
    switching = switching_in(plan.setpoints)
    own_dispatch = plan._other_dispatch.get(case.name)
    if own_dispatch is not None and _has_steps_of(case, plan, case.name):
        planned = grid_with_setpoints(case, plan.sites, own_dispatch | switching)
        if not planned.replay().violated.any():
            return planned
    if plan._prices is not None and _has_steps_of(case, plan, MAIN_CASE):
        case = case.at_prices(plan._prices.to_numpy())
    alone = study.with_cases([case.switched(switching)])
    if plan.control is not None:
        return planned_grid(
            operate_by_settings(alone, plan.sites, plan.control, progress).operator.main
        )
    return planned_grid(operate_given(alone, plan.sites, progress).operator.main)


def _has_steps_of(case: Case, plan: Plan, name: CaseName) -> bool:
    """Whether the plan's case of that name has as many steps, and as long ones."""
    own = plan.cases.loc[name]
    return bool(own.steps == len(case.horizon) and own.step_hours == case.horizon.step_hours)


def _check_plan_fits(plan: Plan, case: Case) -> None:
    findings = Findings()
    with findings.gather():
        check_batteries_fit(plan, case)
    with findings.gather():
        check_step_count(plan, len(case.horizon))
        check_setpoints(case, plan.sites, plan.setpoints)
    findings.raise_any()
