"""Operates the batteries of one part of the grid over the whole horizon, as one unbroken chain of stored energy."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Ints, runs
from pp_storage_planning.formulations.storage import usable_share
from pp_storage_planning.operation import windows
from pp_storage_planning.operation.fleet import Fleet, Job, Piece
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.parallel import parallel_map, parallel_results
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import counted

SEAM_HOURS = 24
FIRST_BATCHES = (2, 6)  # windows to try before the rest, when only looking for a failure

Span = tuple[int, int]


class PartOperator:
    """Remembers the windows that it has solved, so that looking for failures is not work lost."""

    def __init__(self, study: Study, sites: pd.DataFrame, progress: Progress) -> None:
        self.study, self.sites, self.progress = study, sites, progress
        self._fleet, self._starts = Fleet(study, sites), windows.window_starts(study)
        self._pieces: dict[Span, Piece] = {}

    def failures(self, *, everywhere: bool = True) -> list[Ints]:
        """Some runs of steps in which the batteries fall short, from the most severe windows first."""
        for most in (*FIRST_BATCHES, None) if everywhere else FIRST_BATCHES:
            if failed := self._solve_windows(most):
                return [_worst_run(piece) for piece in failed]
        if not everywhere:
            return []
        self._respect_cycle_limit()
        return [_worst_run(piece) for piece in self._current() if not piece.holds]

    @cached_property
    def whole(self) -> Piece:
        """The dispatch of the whole horizon."""
        self._solve_windows(None)
        self._respect_cycle_limit()
        whole = self._joined(self._current())
        if len(self._starts) == 1 or not self.study.prices_vary or not len(self.sites):
            return whole
        seamless = self._with_seams(whole)
        return whole if self._fleet.overcycles(seamless.power) else seamless

    def unresolved_mwh(self) -> float:
        """Per year, with the batteries doing their best. Infinite if no curtailing or shedding holds the limits."""
        horizon, whole = self.study.horizon, self.whole
        self.progress.show("Measuring what stays unresolved")
        jobs = [
            self._job(span, whole)
            for span in self._spans()
            if whole.broken[self._steps(span)].any()
        ]
        parts = parallel_map(self._fleet.unresolved_mw, jobs, self.study.n_jobs)
        return sum(parts) * horizon.step_hours * horizon.repeats_per_year

    def _spans(self) -> list[Span]:
        return windows.spans(self._starts, len(self.study.horizon))

    def _current(self) -> list[Piece]:
        return [self._pieces[span] for span in self._spans()]

    def _steps(self, span: Span) -> Ints:
        return np.arange(*span) % len(self.study.horizon)

    def _job(self, span: Span, known: Piece | None = None) -> Job:
        """A window starts and ends half full, or as in the `known` dispatch."""
        steps, is_whole = self._steps(span), len(self._starts) == 1
        if known is None:
            half = self._fleet.capacity * usable_share(self.study.battery) / 2
            return Job(steps, None if is_whole else (half, half))
        return Job(
            steps,
            None if is_whole else (known.energy[steps[0] - 1], known.energy[steps[-1]]),
            known.power[steps],
        )

    def _solve_windows(self, most: int | None) -> list[Piece]:
        """Solve the `most` severe windows, and return those that fail through no fault of their ends."""
        severity = self.study.base.violations.sum(axis=1) + 1e9 * self.study.base.unsolved
        while True:
            spans = sorted(self._spans(), key=lambda span: -severity[self._steps(span)].sum())[
                :most
            ]
            self._solve([span for span in spans if span not in self._pieces])
            failed = {span: self._pieces[span] for span in spans if not self._pieces[span].holds}
            in_the_way = [
                edge % len(severity)
                for span, piece in failed.items()
                for edge, is_strained in zip(span, piece.strained[[0, -1]], strict=True)
                if is_strained
            ]
            if not in_the_way or len(self._starts) == 1 or not len(self.sites):
                return list(failed.values())
            kept = np.setdiff1d(self._starts, in_the_way)
            self._starts = kept if len(kept) else self._starts[:1]

    def _solve(self, spans: list[Span]) -> None:
        pieces = parallel_results(self._fleet.dispatch, map(self._job, spans), self.study.n_jobs)
        for span, piece in zip(spans, pieces, strict=True):
            self._pieces[span] = piece
            done = sum(each in self._pieces for each in self._spans())
            batteries = counted(len(self.sites), "battery", "batteries")
            self.progress.show(f"Operating {batteries}: {done} of {len(self._starts)} windows done")

    def _respect_cycle_limit(self) -> None:
        """The limit is a mean over the horizon, so where it binds the windows are no longer independent."""
        if len(self._starts) > 1 and self._fleet.overcycles(
            (whole := self._joined(self._current())).power
        ):
            self.progress.show("Sharing out the allowed cycles")
            self._starts = np.zeros(1, int)
            (span,) = self._spans()
            self._pieces[span] = self._fleet.dispatch(self._job(span, whole))

    def _with_seams(self, whole: Piece) -> Piece:
        """Dispatch the days around each window's start again, since being half full there forgoes trade."""
        shortest = min(stop - start for start, stop in self._spans())
        reach = max(min(self.study.horizon.steps_in(SEAM_HOURS), shortest // 2 - 1), 1)
        jobs = [self._job((start - reach, start + reach), whole) for start in self._starts]
        seams = parallel_map(self._fleet.dispatch, jobs, self.study.n_jobs)
        return self._joined([whole, *(seam for seam in seams if seam.holds)])

    def _joined(self, pieces: list[Piece]) -> Piece:
        """One piece for the whole horizon. Where pieces overlap, the later one counts."""
        steps, source = (
            np.concatenate([piece.steps for piece in pieces]),
            np.zeros(len(self.study.horizon), int),
        )
        np.maximum.at(source, steps, np.arange(len(steps)))
        arrays = {
            name: np.concatenate([getattr(piece, name) for piece in pieces])[source]
            for name in ("steps", "power", "energy", "broken", "missed_mw", "strained")
        }
        relief_mw = {
            kind: sp.vstack([piece.relief_mw[kind] for piece in pieces], format="csr")[source]
            for kind in pieces[0].relief_mw
        }
        return Piece(relief_mw=relief_mw, **arrays)


def _worst_run(piece: Piece) -> Ints:
    failing = [run for run in runs(piece.strained) if piece.broken[run].any()]
    return piece.steps[max(failing, key=lambda run: piece.missed_mw[run].sum())]
