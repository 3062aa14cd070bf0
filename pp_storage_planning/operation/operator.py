"""Operates given batteries over the whole horizon of every case."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.criteria import CaseName
from pp_storage_planning.formulations.storage import standby_share, usable_share
from pp_storage_planning.operation.dispatch_result import InitialGuess
from pp_storage_planning.operation.part_operator import PartOperator
from pp_storage_planning.operation.reserve import Reserve
from pp_storage_planning.operation.schedule import Schedule
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study


class Failure(NamedTuple):
    """A run of steps in which the batteries cannot hold the limits, in one of a study's cases."""

    case_number: int
    steps: Ints


class Operator:
    """Batteries of given sites and sizes, and their dispatch in each case of a study.

    A dispatch is worked out when it is first asked for, and is then kept. If each of `study.parts`
    has been operated with its own sites already, `by_part` hands that work over. The dispatch of a
    case keeps what `reserves` has under its name.

    Attributes:
        sites: One row for each battery, with `bus`, `sn_mva` and `max_e_mwh`.
        by_case: The operator of each of `study.cases`.
    """

    def __init__(
        self,
        study: Study,
        sites: pd.DataFrame,
        progress: Progress,
        by_part: Sequence[Operator] = (),
        reserves: Mapping[CaseName, Reserve] | None = None,
    ) -> None:
        self.study = study
        self.sites = sites
        self.progress = progress
        self.by_case: list[CaseOperator] = [
            CaseOperator(study, number, sites, progress, [part.by_case[number] for part in by_part])
            for number in range(len(study.cases))
        ]
        for operator in self.by_case:
            operator.reserve = (reserves or {}).get(operator.case.name)

    @property
    def main(self) -> CaseOperator:
        """The operator of the main case."""
        return self.by_case[0]

    @property
    def holds(self) -> bool:
        """Whether the dispatch holds every limit in every case."""
        return all(operator.schedule.holds for operator in self.by_case)

    @property
    def ran_out_of_time(self) -> bool:
        """Whether the study's deadline left the batteries at rest in some window."""
        return any(part.ran_out_of_time for operator in self.by_case for part in operator.parts)

    def failures(self, *, in_hardest_windows: bool = False) -> list[Failure]:
        """The worst failures in the few hardest windows of each case, or else in the first to fail.

        With `in_hardest_windows`, the other windows are left out.

        Raises:
            OutOfTimeError: If the study's deadline passes first.
        """
        numbers = range(len(self.by_case))
        if in_hardest_windows or len(numbers) > 1:
            failures = [
                failure
                for number in numbers
                for failure in self._failures_of(number, in_hardest_windows=True)
            ]
            if failures or in_hardest_windows:
                return failures
        # Other sizes will have to be operated anew, so one case that fails is enough to know.
        by_case = (self._failures_of(number, in_hardest_windows=False) for number in numbers)
        return next(filter(None, by_case), [])

    def _failures_of(self, case_number: int, *, in_hardest_windows: bool) -> list[Failure]:
        return [
            Failure(case_number, steps)
            for part in self.by_case[case_number].parts
            for steps in part.failures(in_hardest_windows=in_hardest_windows)
        ]

    def with_sites(self, sites: pd.DataFrame, guesses: Sequence[InitialGuess]) -> Operator:
        """The operator of other batteries, with their dispatch from the sizing for each case."""
        successor = Operator(self.study, sites, self.progress)
        for operator, earlier, guess in zip(successor.by_case, self.by_case, guesses, strict=True):
            operator.fall_back_on(guess)
            for part, earlier_part in zip(operator.parts, earlier.parts, strict=True):
                part.start_from(earlier_part)
        return successor

    def without_batteries(self) -> Operator:
        """The operator that has only the controls that the user allowed."""
        return Operator(self.study, self.sites[:0], self.progress)

    def of_cases(self, numbers: slice) -> Operator:
        """The same dispatch, in only some of the study's cases."""
        shortened = copy.copy(self)
        shortened.study = self.study.with_cases(self.study.cases[numbers])
        shortened.by_case = self.by_case[numbers]
        return shortened

    def replayed_on(self, study: Study) -> Operator:
        """The same dispatch, in a study whose cases differ only in their taps and limits."""
        replayed = copy.copy(self)
        replayed.study = study
        replayed.by_case = [
            operator.replayed_on(case)
            for operator, case in zip(self.by_case, study.cases, strict=True)
        ]
        return replayed


class CaseOperator:
    """Operates the batteries in one case, each part of the grid by itself.

    A battery that an outage has cut off is in no part, and rests.

    Attributes:
        reserve: Step by site: what the dispatch keeps for outages, if anything.
    """

    def __init__(
        self,
        study: Study,
        case_number: int,
        sites: pd.DataFrame,
        progress: Progress,
        by_part: Sequence[CaseOperator],
    ) -> None:
        self.study = study
        self.case = study.cases[case_number]
        self.sites = sites
        self.progress = progress
        if len(study.cases) > 1:
            self.progress = progress.about(f"Case {case_number + 1} of {len(study.cases)}")
        self.reserve: Reserve | None = None
        self._case_number = case_number
        if by_part:
            self.parts = [operator.parts[0] for operator in by_part]

    @cached_property
    def parts(self) -> list[PartOperator]:
        """The operator of each part of the grid, or of the whole if it is all one."""
        return [
            PartOperator(
                part,
                part.cases[self._case_number],
                self.sites.iloc[rows],
                self.progress,
                self.reserve and self.reserve.at(slice(None), rows),
            )
            for part, rows in zip(self._part_studies, self._site_rows, strict=True)
        ]

    @property
    def _part_studies(self) -> list[Study]:
        return [part.study for part in self.study.parts] or [self.study]

    @cached_property
    def _site_rows(self) -> list[Ints]:
        return [
            np.flatnonzero(self.sites.bus.isin(case.grid.node_of_bus.index))
            for case in (part.cases[self._case_number] for part in self._part_studies)
        ]

    @cached_property
    def schedule(self) -> Schedule:
        """The dispatch of the whole horizon and the whole grid."""
        schedules = [part.schedule for part in self.parts]
        if len(schedules) > 1:
            return self._side_by_side(schedules)
        return self._with_sites_cut_off(schedules[0])

    @property
    def usable_mwh(self) -> Floats:
        """By site: the energy at the highest state of charge."""
        return usable_share(self.study.options.battery) * self.sites.max_e_mwh.to_numpy(float)

    @property
    def kept_reserve(self) -> Reserve:
        """Step by site: the charge and the room that an outage can count on, if it begins there."""
        energy_mwh = self.schedule.energy_mwh
        return Reserve(energy_mwh, self.usable_mwh - energy_mwh)

    def falls_short(self) -> bool:
        """Whether the dispatch fails somewhere. That may be known sooner than the dispatch is."""
        if "schedule" not in vars(self) and any(part.failures() for part in self.parts):
            return True
        return not self.schedule.holds

    def fall_back_on(self, guess: InitialGuess) -> None:
        """Turn to this dispatch of the horizon where another does not soon hold."""
        for part, rows in zip(self.parts, self._site_rows, strict=True):
            part.fall_back_on(guess.at(slice(None), rows))

    def unresolved_mwh(self) -> float:
        """The energy a year that would still have to be curtailed or shed to hold the limits.

        The batteries do their best for that. It is infinite if not even that would hold them, and
        NaN if the study's deadline passes first.
        """
        return sum(part.unresolved_mwh() for part in self.parts)

    def replayed_on(self, case: Case) -> CaseOperator:
        """The same dispatch, in a case that differs only in its taps and limits."""
        replayed = copy.copy(self)
        replayed.case = case
        replayed.schedule = self.schedule
        return replayed

    def _with_sites_cut_off(self, schedule: Schedule) -> Schedule:
        (rows,) = self._site_rows
        if len(rows) == len(self.sites):
            return schedule
        standby_mw = standby_share(self.study.options.battery) * self.sites.sn_mva.to_numpy(float)
        power_mva = np.tile(standby_mw + 0j, (len(schedule.steps), 1))
        energy_mwh = np.zeros(power_mva.shape)
        power_mva[:, rows] = schedule.power_mva
        energy_mwh[:, rows] = schedule.energy_mwh
        return replace(schedule, power_mva=power_mva, energy_mwh=energy_mwh)

    def _side_by_side(self, schedules: list[Schedule]) -> Schedule:
        """One schedule from those of the parts, with the sites and nodes back in their order."""
        site_order = np.argsort(np.concatenate(self._site_rows))
        nodes = np.concatenate([part.nodes for part in self.study.parts])
        to_whole_grid = sp.eye_array(self.case.grid.node_count, format="csr")[nodes]
        control_values = {}
        for kind in schedules[0].control_values:
            by_part = [schedule.control_values[kind] for schedule in schedules]
            control_values[kind] = sp.hstack(by_part, format="csr") @ to_whole_grid
        return Schedule(
            steps=schedules[0].steps,
            power_mva=np.hstack([schedule.power_mva for schedule in schedules])[:, site_order],
            energy_mwh=np.hstack([schedule.energy_mwh for schedule in schedules])[:, site_order],
            control_values=control_values,
            violated=np.any([schedule.violated for schedule in schedules], axis=0),
            limit_slack_mw=np.sum([schedule.limit_slack_mw for schedule in schedules], axis=0),
            congested=np.any([schedule.congested for schedule in schedules], axis=0),
        )
