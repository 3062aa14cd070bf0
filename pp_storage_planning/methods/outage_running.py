"""Operates given batteries in every outage, and then on the intact grid with their reserve."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pp_storage_planning.criteria import CaseName, Outage
from pp_storage_planning.errors import PlanningError
from pp_storage_planning.methods.base import Decision
from pp_storage_planning.methods.running import (
    operate_by_settings,
    operate_with_foresight,
    with_controllers,
)
from pp_storage_planning.operation.dispatch_result import InitialGuess
from pp_storage_planning.operation.operator import CaseOperator, Operator
from pp_storage_planning.operation.outages.case_results import failed
from pp_storage_planning.operation.outages.screening import Screening, with_standby
from pp_storage_planning.operation.outages.state import OutageState
from pp_storage_planning.operation.outages.verdict import (
    OperatedCase,
    OperatedOutage,
    OutageVerdict,
)
from pp_storage_planning.operation.reserve import Reserve
from pp_storage_planning.operation.rule.fitting import priced_like
from pp_storage_planning.operation.rule.settings import Control
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.parallel import parallel_map, parallel_results
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

# Gives the dispatch of a case with an outage.
OperateCase = Callable[[Case], CaseOperator]


def operate_anew(
    study: Study, sites: pd.DataFrame, control: Control | None, case: Case
) -> CaseOperator:
    """The batteries in one case alone: with foresight, or by the rule with these settings."""
    alone = study.with_cases([case]).with_options(n_jobs=1)  # the outages share the workers
    if control is None:
        return operate_with_foresight(alone, sites, Progress()).operator.main
    if not case.prices_vary:
        alone = alone.with_cases([priced_like(study.main_case, case)])
    return operate_by_settings(alone, sites, control, Progress()).operator.main


def operate_in_outages(
    study: Study,
    screening: Screening,
    operate: OperateCase,
    known: Mapping[Outage, OperatedOutage],
    progress: Progress,
) -> list[OperatedOutage]:
    """Each outage with the first resupply that holds, or else with its best.

    Those that are `known` are taken over if they hold.
    """
    done = {outage: each for outage, each in known.items() if each.holds}
    done |= {
        outage: OperatedOutage(best) for outage, (best, *_) in screening.items() if not best.cases
    }
    tasks = [
        (states, known.get(outage)) for outage, states in screening.items() if outage not in done
    ]
    work = partial(_first_that_holds, operate)
    for number, each in enumerate(parallel_results(work, tasks, study.options.n_jobs), 1):
        done[each.state.outage] = each
        progress.show(f"Operating the batteries in outages: {number} of {len(tasks)} done")
    return [done[outage] for outage in screening]


def check_standby(
    study: Study,
    outages: list[OperatedOutage],
    sites: pd.DataFrame,
    operate: OperateCase,
    progress: Progress,
) -> list[OperatedOutage]:
    """The same outages, with the harmless ones replayed again for the standby draw."""
    if not (len(sites) and study.options.battery.standby_percent):
        return outages
    states = with_standby(study, [each.state for each in outages], sites, progress)
    return [
        _operated(replace(each, state=state), operate)
        for each, state in zip(outages, states, strict=True)
    ]


def keeping_reserves(
    study: Study,
    earlier: Sequence[CaseOperator],
    reserves: Mapping[CaseName, Reserve],
    progress: Progress,
) -> Decision:
    """Batteries with an `earlier` dispatch in each case, dispatched anew to keep these reserves."""

    def operate(assumed: Study) -> Decision:
        operator = Operator(assumed, earlier[0].sites, progress, reserves=reserves)
        for new, old in zip(operator.by_case, earlier, strict=True):
            is_decisive = new.case.without_batteries.violated
            new.fall_back_on(InitialGuess(old.schedule.power_mva, is_decisive=is_decisive))
        return Decision(operator)

    return with_controllers(study, operate)


def within_kept_charge(study: Study, verdict: OutageVerdict) -> OutageVerdict:
    """The verdict with another dispatch with foresight for the outages that lack their reserve.

    Several batteries can share an outage's work in many ways, and the first dispatch took any. The
    new one takes a way that needs no more charge than the intact grid leaves to each.
    """
    short = [
        (name, case)
        for name, case in verdict.operated_cases()
        if case.base_case in verdict.without_reserve and len(case.operator.sites) > 1
    ]
    if not short:
        return verdict
    work = partial(_within_kept_charge, study.with_options(n_jobs=1), verdict)
    others = parallel_map(work, short, study.options.n_jobs)
    other_by_name = {case.base_case.name: case for case in others}
    outages = []
    for outage in verdict.outages:
        cases = {
            name: other_by_name.get(case.base_case.name, case)
            for name, case in outage.cases.items()
        }
        outages.append(replace(outage, cases=cases))
    return replace(verdict, outages=outages)


def _within_kept_charge(
    study: Study, verdict: OutageVerdict, named_case: tuple[CaseName, OperatedCase]
) -> OperatedCase:
    name, first = named_case
    case = first.base_case
    room_mwh = verdict.kept[name].room_mwh * first.reserve.is_needed[:, None]
    no_fuller = {case.name: Reserve(np.zeros(room_mwh.shape), room_mwh)}
    decision = keeping_reserves(study.with_cases([case]), [first.operator], no_fuller, Progress())
    second = OperatedCase(case, decision.operator.main)
    if not second.holds:
        return first
    return min(first, second, key=lambda each: verdict.missing_mwh(name, each).max())


def _first_that_holds(
    operate: OperateCase, task: tuple[list[OutageState], OperatedOutage | None]
) -> OperatedOutage:
    states, known = task
    tried = [] if known is None else [known]
    for state in states:
        if known is not None and state.closed == known.state.closed:
            continue
        tried.append(_operated(OperatedOutage(state), operate))
        if tried[-1].holds:
            return tried[-1]
    return tried[0]


def _operated(outage: OperatedOutage, operate: OperateCase) -> OperatedOutage:
    """With a dispatch in each case that lacks one. One that cannot be worked out has failed."""
    state = outage.state
    cases = dict(outage.cases)
    for name, case in state.cases.items():
        if name in cases:
            continue
        try:
            operated = OperatedCase(case, operate(case))
            if operated.holds:
                _ = operated.reserve  # worked out here, while the other workers do theirs
            cases[name] = operated
        except PlanningError as error:
            state = state.with_result(name, failed(case, error))
    return OperatedOutage(state, cases)
