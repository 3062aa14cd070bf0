"""The phases that several public functions share."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.api.classes.plan import Plan
from pp_storage_planning.errors import InputError, PlanningWarning
from pp_storage_planning.grid.outline import Outline
from pp_storage_planning.grid.write_back import check_sites_fit
from pp_storage_planning.inputs.sites import check_sites
from pp_storage_planning.measures.taps import tap_hint
from pp_storage_planning.methods import BY_NAME
from pp_storage_planning.methods.base import Decision, Method
from pp_storage_planning.methods.running import run_method
from pp_storage_planning.operation.assessment import (
    assess,
    assessment_notes,
    battery_setpoints,
)
from pp_storage_planning.operation.obstacles import obstacles
from pp_storage_planning.operation.rule.causes import cause_phrases
from pp_storage_planning.operation.rule.operator import control_of, failures_of
from pp_storage_planning.operation.validation import with_other_cases
from pp_storage_planning.options import Economics
from pp_storage_planning.progress import Progress, progress_line
from pp_storage_planning.reporting.summary import shortfall_lines, verdict_clause
from pp_storage_planning.results.archive import installed_versions
from pp_storage_planning.results.cases import case_table, worst_case
from pp_storage_planning.solving.parallel import single_threaded_blas
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.preparation import prepare
from pp_storage_planning.study.request import Request
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing

# The fields of Economics that only a method which looks ahead uses.
OUTLOOK = ("horizon_years", "load_growth_rate", "generation_growth_rate", "inflation_rate")


@contextmanager
def running(show_progress: bool | None) -> Iterator[Progress]:
    """Around the long work of a public function. It gives the line that shows its progress."""
    with single_threaded_blas(), progress_line(show_progress) as progress:
        yield progress


def method_settings(method: str | Method) -> Method:
    """The settings object for a method that the user gave by name or as such an object."""
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in BY_NAME:
        return BY_NAME[method]()
    raise InputError(
        f"method is {method!r}, but must be a settings object from pp_storage_planning.methods, "
        f"or one of these names: {listing(map(repr, BY_NAME))}."
    )


def prepare_for_method(request: Request, method: str | Method) -> Study:
    """The study. Faults of `method` are reported together with those of the shared arguments."""
    return prepare(request, lambda net, grid: method_settings(method)._check(net, grid))


def check_is_plan(plan: object) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a Plan, not {type(plan).__name__}.")


def check_batteries_fit(plan: Plan, case: Case) -> None:
    """Raise `InputError` unless the case's net has a place for the plan's batteries."""
    check_sites_fit(case.net, plan.sites)
    check_sites(case.net, case.grid, plan.sites)


def plan_study(study: Study, method: Method, progress: Progress) -> Plan:
    """Let the method decide, and make a plan of that."""
    decision = run_method(method, study, progress)
    cautions = tap_hint(study.cases) if len(decision.operator.sites) else []
    return make_plan(study, decision, method, cautions)


def make_plan(
    study: Study, decision: Decision, method: Method | None, cautions: Sequence[str] = ()
) -> Plan:
    """Operate, check and price a decision, against the cases of `study` as the user gave them."""
    options = study.options
    case = study.main_case
    sites = decision.operator.sites
    assessments = assess(decision.operator, study.cases)
    main = assessments[0]
    validation = with_other_cases(study.cases, [each.validation for each in assessments])
    cases = case_table(validation, assessments, decision.deciding_cases)
    worst_number = list(cases.index).index(worst_case(cases))
    worst = assessments[worst_number]
    notes = [
        *study.notes,
        *decision.notes,
        *cautions,
        *_outlook_notes(options.economics, method),
        *assessment_notes(decision.operator, assessments, worst_number),
    ]
    control = control_of(decision.operator)
    details = decision.details
    known_obstacles = decision.obstacles
    if control is not None:
        violated = [each.validation.after.by_step.broken.to_numpy() for each in assessments]
        failures = failures_of(decision.operator, violated)
        details = details | {"failures": failures}
        if len(sites):
            of_worst_case = failures[failures.case == cases.index[worst_number]]
            known_obstacles = (*cause_phrases(of_worst_case), *known_obstacles)
    # The rule needs no schedule of the other cases, as it can be run again.
    other_operators = decision.operator.by_case[1:] if control is None else []
    trades = control is not None and case.prices_vary and len(sites) > 0
    return Plan(
        sites=sites,
        setpoints=main.setpoints,
        energy_mwh=main.energy_mwh,
        costs=main.costs,
        validation=validation,
        cases=cases,
        unresolved_mwh=worst.unresolved_mwh,
        curtailed_mwh=main.curtailed_mwh,
        lost_load_mwh=main.lost_load_mwh,
        gap=decision.gap if validation.ok else None,
        details=details,
        notes=notes,
        method=None if method is None else method.name,
        battery=options.battery,
        economics=options.economics,
        limits=options.limits,
        criteria=options.criteria,
        siting=options.siting,
        settings=method,
        step_hours=case.horizon.step_hours,
        versions=dict(installed_versions()),
        _outline=Outline.of(case.net, case.grid),
        control=control,
        _prices=pd.Series(case.prices, name="price") if trades else None,
        _costs_with_foresight=decision.costs_with_foresight,
        _other_dispatch={each.case.name: battery_setpoints(each) for each in other_operators},
        _cautions=tuple(cautions),
        _obstacles=obstacles(options, sites, worst, known_obstacles),
    )


def hand_over(plan: Plan, net: pandapowerNet, *, write_back: bool) -> None:
    """Warn if the plan does not hold, and write its batteries into the net if that is wanted."""
    # Warn first: where warnings are errors, the net must stay as it was.
    if not plan.validation.ok:
        text = " ".join(
            [
                f"With this plan, {verdict_clause(plan, in_capitals=False)}.",
                *shortfall_lines(plan),
                *plan.validation.caveats,
            ]
        )
        warnings.warn(text, PlanningWarning, stacklevel=3)
    if write_back:
        plan._write_batteries(net)


def _outlook_notes(economics: Economics, method: Method | None) -> list[str]:
    given = [name for name in OUTLOOK if getattr(economics, name)]
    if not given:
        return []
    if method is not None and method._looks_ahead:
        return [
            "The check and the yearly costs are for the profiles as given. "
            "Only the sizing looks further ahead."
        ]
    return [f"Economics.{listing(given)} had no effect: this plan is for the profiles' own year."]
