"""Operates given batteries over the whole horizon, as one unbroken chain of stored energy."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints, runs
from pp_storage_planning.formulations.storage import cycles_per_day, usable_share
from pp_storage_planning.operation import relief, windows
from pp_storage_planning.operation.costs import capital, yearly_share
from pp_storage_planning.operation.dispatch import Guess, solve_dispatch
from pp_storage_planning.operation.problem import FixedSizes, Problem
from pp_storage_planning.operation.timeline import Period, Timeline
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.parallel import parallel_map
from pp_storage_planning.study import Study

MARGIN = 0.5  # tolerances
# Prices per MWh, as multiples of the dearest thing that the user allowed.
UNRESOLVED_PRICE, MISSED_PRICE = 300, 1e4
SEAM_HOURS = 24
FIRST_BATCHES = (2, 6)  # windows to try before the rest, when only looking for a failure

Span = tuple[int, int]


@dataclass(frozen=True)
class Piece:
    """The dispatch of some consecutive steps. Arrays are step by site."""

    steps: Ints
    power: Complexes
    energy: Floats  # above the lowest state of charge
    relief_share: dict[str, sp.csr_array]  # step by node, for the allowed kinds
    relief_mw: Floats  # step by kind in `relief.KINDS`, allowed or not
    broken: Bools  # per step, with all of `relief_mw` taken
    strained: Floats  # per step: the missed MW, plus a trace where stored energy has a part in a miss

    @property
    def holds(self) -> bool:
        return not self.broken.any()


@dataclass(frozen=True)
class Operation:
    power: Complexes
    energy_mwh: Floats  # the reserve included
    relief_share: dict[str, sp.csr_array]
    relief_mwh: dict[str, float]  # per year, for the allowed kinds
    unresolved_mwh: float


@dataclass
class Operator:
    """Remembers the windows that it has solved, so that looking for failures is not work lost."""

    study: Study
    sites: pd.DataFrame
    progress: Progress = field(default_factory=Progress)

    def __post_init__(self) -> None:
        study = self.study
        self._starts, self._pieces = windows.window_starts(study), dict[Span, Piece]()
        self._fleet = Fleet(study, self.sites)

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
    def operation(self) -> Operation:
        study, fleet = self.study, self._fleet
        self._solve_windows(None)
        self._respect_cycle_limit()
        whole = self._joined(self._current())
        if len(self._starts) > 1 and study.prices_vary and len(self.sites):
            seamless = self._with_seams(whole)
            whole = whole if fleet.overcycles(seamless.power) else seamless
        if failed := [span for span in self._spans() if not self._pieces[span].holds]:
            self.progress.show("Measuring what stays unresolved")
            jobs = [self._job(span, whole, unresolved=True) for span in failed]
            whole = self._joined([whole, *parallel_map(fleet.dispatch, jobs, study.n_jobs)])

        per_year = whole.relief_mw.sum(axis=0) * study.horizon.step_hours * study.horizon.repeats_per_year
        used = dict(zip(relief.KINDS, per_year.tolist(), strict=True))
        allowed = {kind: used.pop(kind) for kind in whole.relief_share}
        reserve = fleet.capacity * study.battery.min_soc_percent / 100
        unresolved = sum(used.values()) if whole.holds else np.inf
        return Operation(whole.power, whole.energy + reserve, whole.relief_share, allowed, unresolved)

    def _spans(self) -> list[Span]:
        return windows.spans(self._starts, len(self.study.horizon))

    def _current(self) -> list[Piece]:
        return [self._pieces[span] for span in self._spans()]

    def _steps(self, span: Span) -> Ints:
        return np.arange(*span) % len(self.study.horizon)

    def _job(self, span: Span, known: Piece | None = None, *, unresolved: bool = False) -> Job:
        """A window starts and ends half full, or as in the `known` dispatch."""
        steps, is_whole = self._steps(span), len(self._starts) == 1
        if known is None:
            half = self._fleet.capacity * usable_share(self.study.battery) / 2
            return Job(steps, None if is_whole else (half, half))
        levels = None if is_whole else (known.energy[steps[0] - 1], known.energy[steps[-1]])
        return Job(steps, levels, known.power[steps], unresolved)

    def _solve_windows(self, most: int | None) -> list[Piece]:
        """Solve the `most` severe windows, and return those that fail through no fault of their ends."""
        severity = self.study.base.violations.sum(axis=1) + 1e9 * self.study.base.unsolved
        while True:
            spans = sorted(self._spans(), key=lambda span: -severity[self._steps(span)].sum())[:most]
            todo = [span for span in spans if span not in self._pieces]
            for first in range(0, len(todo), 12):
                self.progress.show(f"Operating {len(self.sites)} batteries: window {first + 1} of {len(todo)}")
                batch = todo[first : first + 12]
                pieces = parallel_map(self._fleet.dispatch, map(self._job, batch), self.study.n_jobs)
                self._pieces.update(zip(batch, pieces, strict=True))
            failed = {span: self._pieces[span] for span in spans if not self._pieces[span].holds}
            in_the_way = [
                edge % len(severity)
                for span, piece in failed.items()
                for edge, strain in zip(span, piece.strained[[0, -1]], strict=True)
                if strain > 0
            ]
            if not in_the_way or len(self._starts) == 1 or not len(self.sites):
                return list(failed.values())
            kept = np.setdiff1d(self._starts, in_the_way)
            self._starts = kept if len(kept) else self._starts[:1]

    def _respect_cycle_limit(self) -> None:
        """The limit is a mean over the horizon, so where it binds the windows are no longer independent."""
        if len(self._starts) > 1 and self._fleet.overcycles((whole := self._joined(self._current())).power):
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
        steps, source = np.concatenate([piece.steps for piece in pieces]), np.zeros(len(self.study.horizon), int)
        np.maximum.at(source, steps, np.arange(len(steps)))
        arrays = {
            name: np.concatenate([getattr(piece, name) for piece in pieces])[source]
            for name in ("steps", "power", "energy", "relief_mw", "broken", "strained")
        }
        shares = {
            kind: sp.vstack([piece.relief_share[kind] for piece in pieces], format="csr")[source]
            for kind in pieces[0].relief_share
        }
        return Piece(relief_share=shares, **arrays)


@dataclass(frozen=True)
class Job:
    steps: Ints
    levels: tuple[Floats, Floats] | None
    power: Complexes | None = None  # a dispatch to start from
    unresolved: bool = False  # whether to take, at a high price, the relief that is not allowed


class Fleet:
    """Batteries of given sizes, and how they are dispatched in one window."""

    def __init__(self, study: Study, sites: pd.DataFrame) -> None:
        self._study = study
        self._nodes = study.grid.node_of_bus.loc[sites.bus].to_numpy(int)
        self.rating, self.capacity = sites.sn_mva.to_numpy(float), sites.max_e_mwh.to_numpy(float)

    def overcycles(self, power: Complexes) -> bool:
        battery = self._study.battery
        limit = battery.max_cycles_per_day
        return limit is not None and bool((cycles_per_day(battery, power.real, self.capacity) > limit).any())

    def dispatch(self, job: Job) -> Piece:
        problem = self._problem(job)
        outcome = solve_dispatch(problem, None if job.power is None else Guess(job.power))
        dispatch, offer = outcome.dispatch, problem.relief
        share = np.divide(
            dispatch.relief_mw, offer.available_mw, out=0 * offer.available_mw, where=dispatch.relief_mw > 0
        )
        relief_mw = np.zeros((len(job.steps), len(relief.KINDS)))
        relief_mw[:, [relief.KINDS.index(kind) for kind in offer.kinds]] = dispatch.relief_mw.sum(axis=2).T
        # Stored energy is worth far more than any price only while it stands between a limit and its penalty.
        dear = (
            np.abs(dispatch.stored_value).max(axis=1, initial=0) * problem.timeline.chain.hours > problem.penalty / 300
        )
        allowed = relief.allowed_rates(self._study.economics)
        return Piece(
            steps=job.steps,
            power=dispatch.power,
            energy=dispatch.energy,
            relief_share={kind: sp.csr_array(share[offer.kinds.index(kind)]) for kind in allowed},
            relief_mw=relief_mw,
            broken=outcome.broken,
            strained=dispatch.missed_mw + 1e-9 * problem.unit_mw * (dear | outcome.broken),
        )

    def _problem(self, job: Job) -> Problem:
        study, battery = self._study, self._study.battery
        timeline = Timeline(study, [Period(job.steps)], coarse=not windows.is_short(study))
        rates, hours = relief.allowed_rates(study.economics), timeline.chain.hours
        dearest = max([study.price_scale, np.abs(study.prices).max() / 10, *(rate / 10 for rate in rates.values())])
        if job.unresolved:
            rates = dict.fromkeys(relief.KINDS, UNRESOLVED_PRICE * dearest) | rates
        unit_mw = self.rating.max() if len(self.rating) else float(np.abs(timeline.demand).max()) or 1.0
        yearly = yearly_share(battery, study.economics) * capital(battery, self.rating, self.capacity).sum()
        problem = Problem(
            timeline=timeline,
            battery=battery,
            nodes=self._nodes,
            sizes=FixedSizes(self.rating, self.capacity),
            relief=relief.Relief.of(
                study.demand, job.steps, study.grid.node_count, {kind: rate * hours for kind, rate in rates.items()}
            ),
            penalty=MISSED_PRICE * dearest * hours,
            margin=MARGIN,
            unit_mw=unit_mw,
            stake=max(yearly / 8760, 0.01 * study.price_scale * unit_mw) * hours.sum(),
            solver=study.solver,
            limits_cycles=job.levels is None,
            levels=job.levels,
        )
        if job.unresolved and job.levels is not None and battery.max_cycles_per_day is not None:
            # Stay within the horizon's limit: this window may use its share, or what it used before.
            assert job.power is not None
            used = cycles_per_day(battery, job.power.real, self.capacity).max(initial=0)
            allowed = replace(battery, max_cycles_per_day=max(battery.max_cycles_per_day, float(used)))
            problem = replace(problem, battery=allowed, limits_cycles=True)
        return problem


def _worst_run(piece: Piece) -> Ints:
    strained = [run for run in runs(piece.strained > 0) if piece.broken[run].any()]
    return piece.steps[max(strained, key=lambda run: piece.strained[run].sum())]
