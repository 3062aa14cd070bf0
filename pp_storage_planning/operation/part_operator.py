"""Operates the batteries of one part of the grid over the whole horizon, as one unbroken chain of stored energy."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Ints, consecutive_runs
from pp_storage_planning.formulations.storage import usable_share
from pp_storage_planning.operation import windows
from pp_storage_planning.operation.fleet import Fleet, Schedule, Window
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.parallel import parallel_map, parallel_results
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import format_count

SEAM_HOURS = 24
FIRST_BATCHES = (2, 6)  # windows to try before the rest, when only looking for a failure

Span = tuple[int, int]


class PartOperator:
    """Remembers the windows that it has solved, so that looking for failures is not work lost."""

    def __init__(self, study: Study, case: Case, sites: pd.DataFrame, progress: Progress) -> None:
        self.case = case
        self.study, self.sites, self.progress = study, sites, progress
        self._fleet, self._starts = Fleet(study, case, sites), windows.window_starts(case)
        self._schedules: dict[Span, Schedule] = {}

    def failures(self, *, everywhere: bool = True) -> list[Ints]:
        """Some runs of steps in which the batteries fall short, from the most severe windows first."""
        for most in (*FIRST_BATCHES, None) if everywhere else FIRST_BATCHES:
            if failed := self._solve_windows(most):
                return [_worst_run(schedule) for schedule in failed]
        if not everywhere:
            return []
        self._respect_cycle_limit()
        return [_worst_run(schedule) for schedule in self._current() if not schedule.holds]

    @cached_property
    def schedule(self) -> Schedule:
        """The dispatch of the whole horizon."""
        self._solve_windows(None)
        self._respect_cycle_limit()
        whole = self._joined(self._current())
        if len(self._starts) == 1 or not self.case.prices_vary or not len(self.sites):
            return whole
        seamless = self._with_seams(whole)
        return whole if self._fleet.overcycles(seamless.power_mva) else seamless

    def unresolved_mwh(self) -> float:
        """Per year, with the batteries doing their best. Infinite if no curtailing or shedding holds the limits."""
        horizon, whole = self.case.horizon, self.schedule
        self.progress.show("Measuring what stays unresolved")
        windows = [
            self._window(span, whole)
            for span in self._spans()
            if whole.violated[self._steps(span)].any()
        ]
        parts = parallel_map(self._fleet.unresolved_mw, windows, self.study.options.n_jobs)
        return sum(parts) * horizon.step_hours * horizon.repeats_per_year

    def _spans(self) -> list[Span]:
        return windows.spans(self._starts, len(self.case.horizon))

    def _current(self) -> list[Schedule]:
        return [self._schedules[span] for span in self._spans()]

    def _steps(self, span: Span) -> Ints:
        return np.arange(*span) % len(self.case.horizon)

    def _window(self, span: Span, known: Schedule | None = None) -> Window:
        """A window starts and ends half full, or as in the `known` dispatch."""
        steps, is_whole = self._steps(span), len(self._starts) == 1
        if known is None:
            half = self._fleet.capacity * usable_share(self.study.options.battery) / 2
            return Window(steps, None if is_whole else (half, half))
        return Window(
            steps,
            None if is_whole else (known.energy_mwh[steps[0] - 1], known.energy_mwh[steps[-1]]),
            known.power_mva[steps],
        )

    def _solve_windows(self, most: int | None) -> list[Schedule]:
        """Solve the `most` severe windows, and return those that fail through no fault of their ends."""
        severity = (
            self.case.without_batteries.violations.sum(axis=1)
            + 1e9 * self.case.without_batteries.unsolved
        )
        while True:
            spans = sorted(self._spans(), key=lambda span: -severity[self._steps(span)].sum())[
                :most
            ]
            self._solve([span for span in spans if span not in self._schedules])
            failed = {
                span: self._schedules[span] for span in spans if not self._schedules[span].holds
            }
            in_the_way = [
                edge % len(severity)
                for span, schedule in failed.items()
                for edge, is_strained in zip(span, schedule.congested[[0, -1]], strict=True)
                if is_strained
            ]
            if not in_the_way or len(self._starts) == 1 or not len(self.sites):
                return list(failed.values())
            kept = np.setdiff1d(self._starts, in_the_way)
            self._starts = kept if len(kept) else self._starts[:1]

    def _solve(self, spans: list[Span]) -> None:
        schedules = parallel_results(
            self._fleet.dispatch, map(self._window, spans), self.study.options.n_jobs
        )
        for span, schedule in zip(spans, schedules, strict=True):
            self._schedules[span] = schedule
            done = sum(each in self._schedules for each in self._spans())
            batteries = format_count(len(self.sites), "battery", "batteries")
            self.progress.show(f"Operating {batteries}: {done} of {len(self._starts)} windows done")

    def _respect_cycle_limit(self) -> None:
        """The limit is a mean over the horizon, so where it binds the windows are no longer independent."""
        if len(self._starts) > 1 and self._fleet.overcycles(
            (whole := self._joined(self._current())).power_mva
        ):
            self.progress.show("Sharing out the allowed cycles")
            self._starts = np.zeros(1, int)
            (span,) = self._spans()
            self._schedules[span] = self._fleet.dispatch(self._window(span, whole))

    def _with_seams(self, whole: Schedule) -> Schedule:
        """Dispatch the days around each window's start again, since being half full there forgoes trade."""
        shortest = min(stop - start for start, stop in self._spans())
        reach = max(min(self.case.horizon.steps_in(SEAM_HOURS), shortest // 2 - 1), 1)
        windows = [self._window((start - reach, start + reach), whole) for start in self._starts]
        seams = parallel_map(self._fleet.dispatch, windows, self.study.options.n_jobs)
        return self._joined([whole, *(seam for seam in seams if seam.holds)])

    def _joined(self, schedules: list[Schedule]) -> Schedule:
        """One schedule for the whole horizon. Where schedules overlap, the later one counts."""
        steps, source = (
            np.concatenate([schedule.steps for schedule in schedules]),
            np.zeros(len(self.case.horizon), int),
        )
        np.maximum.at(source, steps, np.arange(len(steps)))
        arrays = {
            name: np.concatenate([getattr(schedule, name) for schedule in schedules])[source]
            for name in (
                "steps",
                "power_mva",
                "energy_mwh",
                "violated",
                "limit_slack_mw",
                "congested",
            )
        }
        control_values = {
            kind: sp.vstack(
                [schedule.control_values[kind] for schedule in schedules], format="csr"
            )[source]
            for kind in schedules[0].control_values
        }
        return Schedule(control_values=control_values, **arrays)


def _worst_run(schedule: Schedule) -> Ints:
    failing = [run for run in consecutive_runs(schedule.congested) if schedule.violated[run].any()]
    return schedule.steps[max(failing, key=lambda run: schedule.limit_slack_mw[run].sum())]
