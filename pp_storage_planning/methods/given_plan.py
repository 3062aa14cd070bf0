"""Checks a plan's own setpoints in every case. Only where it has none that hold is it operated."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Complexes, Floats
from pp_storage_planning.criteria import MAIN_CASE, CaseName, Outage
from pp_storage_planning.formulations.storage import standby_share, stored_power_mw, usable_share
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.grid.resupply import Switching
from pp_storage_planning.methods.outage_running import (
    check_standby,
    operate_anew,
    operate_in_outages,
    within_kept_charge,
)
from pp_storage_planning.methods.running import (
    operate_by_settings,
    operate_given,
    operate_with_foresight,
)
from pp_storage_planning.operation.assessment import planned_grid
from pp_storage_planning.operation.given_setpoints import grid_with_setpoints, switching_in
from pp_storage_planning.operation.operator import CaseOperator, Operator
from pp_storage_planning.operation.outages.screening import screen
from pp_storage_planning.operation.outages.verdict import OutageVerdict
from pp_storage_planning.operation.planned_grid import PlannedGrid
from pp_storage_planning.operation.reserve import Reserve
from pp_storage_planning.operation.rule.batteries import Batteries
from pp_storage_planning.operation.rule.operator import within_band
from pp_storage_planning.operation.rule.settings import Control, RuleSettings
from pp_storage_planning.operation.schedule import Schedule
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study


@dataclass(frozen=True, kw_only=True)
class GivenPlan:
    """What a plan brings to a study. The fields that a `Plan` has too mean the same.

    Attributes:
        start_mwh: By site: the energy before the first step, above the lowest state of charge.
        other_dispatch: The batteries' power in other cases, by their names. That of an outage has
            only the steps at which they do not rest.
        prices: By step, if the rule trades on them.
        resupply: For each of its outages: the switches to close.
    """

    study: Study
    sites: pd.DataFrame
    setpoints: Profiles
    control: Control | None
    start_mwh: Floats
    other_dispatch: Mapping[CaseName, Profiles]
    cases: pd.DataFrame
    prices: Floats | None
    resupply: Mapping[Outage, Switching]
    progress: Progress

    def check(self) -> tuple[list[PlannedGrid], OutageVerdict | None]:
        """The plan in each of the study's cases, and the verdict on its outages, if it has any."""
        study = self.study
        main = grid_with_setpoints(
            study.main_case, self.sites, self.setpoints, sets_taps=self.control is not None
        )
        verdict = self._in_outages() if study.outages else None
        reserves = {} if verdict is None else verdict.reserves
        planned_grids = [main]
        kept = {study.main_case.name: self._kept_in_main_case()}
        for case in study.cases[1:]:
            planned, kept[case.name] = self._in_other_case(case, reserves.get(case.name))
            planned_grids.append(planned)
        if verdict is None:
            return planned_grids, None
        verdict = replace(verdict, kept=kept)
        return planned_grids, verdict if self.control else within_kept_charge(study, verdict)

    def _in_outages(self) -> OutageVerdict:
        """It lacks what the intact grid keeps."""
        study = self.study
        screening = screen(study, self.progress, self.resupply)
        operate = self._in_outage_case
        outages = operate_in_outages(study, screening, operate, {}, self.progress)
        outages = check_standby(study, outages, self.sites, operate, self.progress)
        return OutageVerdict(outages, {}, study.options.n_jobs)

    def _in_outage_case(self, case: Case) -> CaseOperator:
        dispatch = self._own_dispatch(case)
        planned = self._if_it_holds(case, dispatch)
        if planned is None:
            return operate_anew(self.study, self.sites, self.control, self._priced(case))
        operator = Operator(self.study.with_cases([planned.case]), self.sites, self.progress).main
        gained_mwh = self._gained_mwh(case, dispatch)
        operator.schedule = Schedule.of_batteries(
            self._power_mva(case, dispatch),
            energy_mwh=gained_mwh - gained_mwh.min(axis=0),
            violated=np.zeros(len(case.horizon), bool),
        )
        return operator

    def _in_other_case(self, case: Case, reserve: Reserve | None) -> tuple[PlannedGrid, Reserve]:
        """With the plan's own dispatch for it if that holds, or else with a new one."""
        dispatch = self._own_dispatch(case)
        planned = self._if_it_holds(case, dispatch)
        if planned is not None:
            # That dispatch ends with the energy that it began with, and any such start will do.
            gained_mwh = self._gained_mwh(case, dispatch)
            floor_mwh = 0 if reserve is None else reserve.charge_mwh
            kept = self._kept(gained_mwh + (floor_mwh - gained_mwh).max(axis=0))
            if reserve is None or not reserve.missing_mwh(kept, self._usable_mwh).any():
                return planned, kept

        alone = self.study.with_cases([self._priced(case).switched(switching_in(self.setpoints))])
        if self.control is not None:
            decision = operate_by_settings(alone, self.sites, self.control, self.progress)
        elif reserve is None:
            decision = operate_given(alone, self.sites, self.progress)
        else:
            reserves = {case.name: reserve}
            decision = operate_with_foresight(alone, self.sites, self.progress, reserves)
        return planned_grid(decision.operator.main), decision.operator.main.kept_reserve

    def _own_dispatch(self, case: Case) -> Profiles:
        """Empty unless the plan has one for this case."""
        if case.name not in self.other_dispatch or not self._has_steps_of(case, case.name):
            return {}
        dispatch = self.other_dispatch[case.name]
        if case.outage is None:
            return dispatch
        standby_mw = standby_share(self.study.options.battery) * self.sites.sn_mva
        at_rest = {("storage", "p_mw"): standby_mw, ("storage", "q_mvar"): 0.0}
        steps = range(len(case.horizon))
        return {key: frame.reindex(steps).fillna(at_rest[key]) for key, frame in dispatch.items()}

    def _if_it_holds(self, case: Case, dispatch: Profiles) -> PlannedGrid | None:
        if not dispatch:
            return None
        planned = grid_with_setpoints(case, self.sites, dispatch | switching_in(self.setpoints))
        return None if planned.replay().violated.any() else planned

    def _priced(self, case: Case) -> Case:
        if self.prices is not None and self._has_steps_of(case, MAIN_CASE):
            return case.at_prices(self.prices)
        return case

    def _has_steps_of(self, case: Case, name: CaseName) -> bool:
        """Whether the plan's case of that name has as many steps, and as long ones."""
        own = self.cases.loc[name]
        return bool(own.steps == len(case.horizon) and own.step_hours == case.horizon.step_hours)

    def _kept_in_main_case(self) -> Reserve:
        """Going by the setpoints, which may have been edited since the energy was worked out."""
        case = self.study.main_case
        kept = self._kept(self.start_mwh + self._gained_mwh(case, self.setpoints))
        if self.control is None or not len(self.sites):
            return kept
        settings = RuleSettings.of(self.control, self.sites.index)
        batteries = Batteries.of(self.study.options.battery, self.sites, case, settings.shares)
        return within_band(kept, settings, batteries, case)

    def _kept(self, energy_mwh: Floats) -> Reserve:
        return Reserve(energy_mwh, self._usable_mwh - energy_mwh)

    def _gained_mwh(self, case: Case, setpoints: Profiles) -> Floats:
        """Step by site: since the start of the horizon."""
        p_mw = self._power_mva(case, setpoints).real
        stored_mw = stored_power_mw(self.study.options.battery, p_mw, self.sites.sn_mva.to_numpy())
        return np.cumsum(stored_mw, axis=0) * case.horizon.step_hours

    def _power_mva(self, case: Case, setpoints: Profiles) -> Complexes:
        """Step by site. A battery without a setpoint rests."""
        power_mva = np.zeros((len(case.horizon), len(self.sites)), complex)
        for column, unit in (("p_mw", 1), ("q_mvar", 1j)):
            if ("storage", column) in setpoints:
                frame = setpoints["storage", column].reindex(columns=self.sites.index, fill_value=0)
                power_mva += unit * frame.to_numpy(float)
        return power_mva

    @property
    def _usable_mwh(self) -> Floats:
        return usable_share(self.study.options.battery) * self.sites.max_e_mwh.to_numpy(float)
