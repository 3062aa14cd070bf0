"""Operates given batteries over the whole horizon of every case."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Ints
from pp_storage_planning.operation.dispatch_result import InitialGuess
from pp_storage_planning.operation.part_operator import PartOperator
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
    has been operated with its own sites already, `by_part` hands that work over.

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
    ) -> None:
        self.study = study
        self.sites = sites
        self.progress = progress
        self.by_case: list[CaseOperator] = [
            CaseOperator(study, number, sites, progress, [part.by_case[number] for part in by_part])
            for number in range(len(study.cases))
        ]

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
            operator.start_from(earlier, guess)
        return successor

    def without_batteries(self) -> Operator:
        """The operator that has only the controls that the user allowed."""
        return Operator(self.study, self.sites[:0], self.progress)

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
    """Operates the batteries in one case, each part of the grid by itself."""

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
        self._case_number = case_number
        if by_part:
            self.parts = [operator.parts[0] for operator in by_part]

    @cached_property
    def parts(self) -> list[PartOperator]:
        """The operator of each part of the grid, or of the whole if it is all one."""
        return [
            PartOperator(part, part.cases[self._case_number], self.sites.iloc[rows], self.progress)
            for part, rows in zip(self._part_studies, self._site_rows, strict=True)
        ]

    @property
    def _part_studies(self) -> list[Study]:
        return [part.study for part in self.study.parts] or [self.study]

    @cached_property
    def _site_rows(self) -> list[Ints]:
        return [
            np.flatnonzero(self.sites.bus.isin(part.main_case.grid.node_of_bus.index))
            for part in self._part_studies
        ]

    @cached_property
    def schedule(self) -> Schedule:
        """The dispatch of the whole horizon and the whole grid."""
        schedules = [part.schedule for part in self.parts]
        return schedules[0] if len(schedules) == 1 else self._side_by_side(schedules)

    def start_from(self, earlier: CaseOperator, guess: InitialGuess) -> None:
        """Take over what suits of an earlier operator's work, and a guess for the whole horizon."""
        for part, earlier_part, rows in zip(
            self.parts, earlier.parts, self._site_rows, strict=True
        ):
            part.start_from(earlier_part, guess.at(slice(None), rows))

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
