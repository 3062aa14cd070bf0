"""What is kept of each case with an outage. There may be hundreds, so it has little by step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Floats
from pp_storage_planning.errors import PlanningError
from pp_storage_planning.grid.power_flow.solver import blocks
from pp_storage_planning.grid.replay import Replay
from pp_storage_planning.operation.assessment import planned_grid, yearly_use_mwh
from pp_storage_planning.operation.element_controls import Curtailment, LoadShedding
from pp_storage_planning.operation.operator import CaseOperator
from pp_storage_planning.operation.planned_grid import PlannedGrid
from pp_storage_planning.operation.validation import GridState, Validation, grid_state
from pp_storage_planning.study.case import Case


@dataclass(frozen=True, kw_only=True)
class CaseResult:
    """The verdict on a case, and its row's figures. They are as if the outage lasted all year.

    Attributes:
        error: Why the case could not be worked out, if so.
        bottleneck: Why no storage could hold its outage, if so. The verdict is then without any.
    """

    validation: Validation
    step_hours: float
    unresolved_mwh: float = 0.0
    curtailed_mwh: float = 0.0
    lost_load_mwh: float = 0.0
    error: str = ""
    bottleneck: str = ""

    def with_before(self, before: GridState) -> CaseResult:
        return replace(self, validation=replace(self.validation, before=before))


def at_rest(case: Case, sites: pd.DataFrame, standby_mw: Floats) -> CaseResult:
    """For a case in which any batteries rest. Their standby draw is in its demand already."""
    setpoints = {}
    if len(sites):
        p_mw = np.tile(standby_mw, (len(case.horizon), 1))
        setpoints["storage", "p_mw"] = pd.DataFrame(p_mw, columns=sites.index)
    validation = PlannedGrid(case, sites, setpoints).validate(case.without_batteries, case)
    return CaseResult(
        validation=_with_violated_steps_only(validation),
        step_hours=case.horizon.step_hours,
        curtailed_mwh=_capped_mwh(case),
    )


def operated(operator: CaseOperator, after: Replay, base_case: Case) -> CaseResult:
    """For a case with a dispatch, whose replay is `after`."""
    try:
        validation = planned_grid(operator).validate(after, base_case)
    except PlanningError as error:
        return failed(base_case, error)
    return CaseResult(
        validation=_with_violated_steps_only(validation),
        step_hours=base_case.horizon.step_hours,
        unresolved_mwh=0.0 if validation.ok else np.nan,
        curtailed_mwh=_capped_mwh(base_case) + yearly_use_mwh(operator, Curtailment),
        lost_load_mwh=yearly_use_mwh(operator, LoadShedding),
    )


def failed(case: Case, error: PlanningError) -> CaseResult:
    """For a case that could not be worked out. No step of it counts as solved."""
    limits = case.grid.limits
    step_count = len(case.horizon)
    by_kind = np.full((step_count, len(limits.kinds)), np.nan)
    unsolved = Replay(by_kind[:, 0], by_kind, by_kind, sp.csr_array((step_count, len(limits))))
    state = grid_state(limits, unsolved, case.horizon.labels)
    return CaseResult(
        validation=Validation(before=state, after=state, steps=step_count, steps_by_runpp=0),
        step_hours=case.horizon.step_hours,
        unresolved_mwh=np.nan,
        error=" ".join(str(error).split()),
    )


def _with_violated_steps_only(validation: Validation) -> Validation:
    before, after = (
        replace(state, by_step=state.by_step[state.by_step.broken])
        for state in (validation.before, validation.after)
    )
    return replace(validation, before=before, after=after)


def _capped_mwh(case: Case) -> float:
    """What the curtailment that is part of the case takes from the sgens in a year."""
    caps = case.demand.infeed_caps
    if caps is None:
        return 0.0
    uncapped = case.demand.without_infeed_caps()
    summed_mw = 0.0
    for rows in blocks(case.grid, len(caps.steps)):
        steps = caps.steps[rows]
        cut_mva = case.demand.consumption_mva("sgen", steps) - uncapped.consumption_mva(
            "sgen", steps
        )
        summed_mw += cut_mva.real.sum()
    return summed_mw * case.horizon.step_hours * case.horizon.repeats_per_year
