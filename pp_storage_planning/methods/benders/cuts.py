"""Answers each point of the master with its cost and with cuts, (14) in the paper."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.methods.benders.days import Day, Outlook
from pp_storage_planning.methods.benders.master import Layout
from pp_storage_planning.methods.benders.settings import Settings
from pp_storage_planning.methods.benders.subproblem import (
    DaySolution,
    Subproblem,
    earnings,
    loss_prices,
)
from pp_storage_planning.solving.decomposition import PointEvaluation
from pp_storage_planning.solving.master_problem import Cut
from pp_storage_planning.solving.parallel import parallel_map
from pp_storage_planning.study.study import Study

MOST_PARTS = 16  # scenarios beyond this share their cuts, which keeps the master small
HOLDS = 1e-5  # of the peak power
MISSED_COST = 30  # of a MVA in one interval, as a multiple of the cost of a MW of battery
KEPT_MODELS = 24
AJAR = 0.02  # a line that is fully open or closed has no useful slope


@dataclass(frozen=True)
class Job:
    day: Day
    sizes: Floats
    closed: Bools | Floats  # floats are partly closed

    @property
    def states(self) -> Bools | None:
        return self.closed.astype(bool) if self.closed.dtype == bool else None

    @property
    def key(self) -> tuple[Day, bytes]:
        return self.day, self.closed.tobytes()


class Evaluator:
    """The last part of the cost is for missing the limits of the `guards`. It counts unless they `must_hold`."""

    def __init__(self, study: Study, settings: Settings, outlook: Outlook, layout: Layout) -> None:
        self._study, self._settings, self._layout, self._scenarios = (
            study,
            settings,
            layout,
            outlook.scenarios,
        )
        self.guards, self.must_hold = list(outlook.worst.values()), True
        self._models: dict[object, Subproblem] = {}
        self._latest: dict[tuple[Day, bytes], tuple[Floats, DaySolution]] = {}
        self._held: dict[tuple[Day, bytes], list[Floats]] = defaultdict(list)
        self._needy: set[tuple[Day, bytes]] = set()
        self._promoted: set[Day] = set()
        self._centres: dict[Day, Floats] = {}
        shares = max(MOST_PARTS // len(outlook.seasons), 1)
        by_season = [
            [day for day in self._scenarios if day.season == season]
            for season in range(len(outlook.seasons))
        ]
        self._parts = [
            days[first::shares] for days in by_season for first in range(min(shares, len(days)))
        ]
        self.floors = [self._floor(part) for part in range(len(self._parts))]
        self.floors.append(Cut(len(self._parts), 0.0, np.zeros(layout.length)))

    def evaluate(self, point: Floats) -> PointEvaluation:
        point = self._layout.tidy(point)
        cuts, missed = self._check(self.guards, point)
        if missed and self.must_hold:
            return PointEvaluation(point, np.inf, cuts)
        jobs = self.jobs(self._scenarios, point)
        is_new = {job.day.season for job in jobs if job.key not in self._latest}
        solutions = dict(zip(self._scenarios, self.solve(jobs), strict=True))
        cuts += self._cost_cuts(jobs, list(solutions.values()))
        partly = [
            self._between(job) for job in jobs if job.day.season in is_new and len(job.closed)
        ]
        cuts += self._cost_cuts(partly, self.solve(partly))

        short = [
            day
            for day, solution in solutions.items()
            if not self._holds(solution) and day not in self._promoted
        ]
        if short and self.must_hold:
            self._promoted.update(short)
            self.guards += [day.for_limits() for day in short]
            more, missed = self._check(self.guards[-len(short) :], point)
            cuts += more
        cost = sum(day.weight * solution.value for day, solution in solutions.items())
        return PointEvaluation(
            point, np.inf if missed and self.must_hold else cost + missed * self._missed_cost, cuts
        )

    def jobs(self, days: list[Day], point: Floats) -> list[Job]:
        sizes, closed = self._layout.sizes(point), self._layout.closed(point)
        return [Job(day, sizes, closed[day.season]) for day in days]

    def solve(self, jobs: list[Job]) -> list[DaySolution]:
        def is_known(job: Job) -> bool:
            return job.key in self._latest and np.array_equal(self._latest[job.key][0], job.sizes)

        todo = [(self._model(job), job) for job in jobs if not is_known(job)]
        for (_, job), solution in zip(
            todo, parallel_map(_solve, todo, self._study.options.n_jobs), strict=True
        ):
            self._latest[job.key] = job.sizes, solution
        return [
            self._latest[job.key][1] if job.states is not None else self._latest.pop(job.key)[1]
            for job in jobs
        ]

    def _check(self, days: list[Day], point: Floats) -> tuple[list[Cut], float]:
        """Feasibility cuts, and the MVA that are missing."""
        jobs = self.jobs(days, point)
        is_new = {job.day for job in jobs if job.key not in self._latest}
        # A day that has held once may need no battery at all, and is then never solved again.
        self._failures(
            [
                Job(job.day, 0 * job.sizes, job.closed)
                for job in self._unsure(jobs)
                if self._doubts(job)
            ]
        )
        failed = self._failures(jobs)
        cuts = [cut for job, solution in failed for cut in self._feeder_cuts(job, solution)]
        if self.must_hold:
            partly = [
                self._between(job) for job, _ in failed if job.day in is_new and len(job.closed)
            ]
            cuts += [self._tangent(None, job, solution) for job, solution in self._failures(partly)]
        elif cuts:
            cuts = [_added(len(self._parts), cuts, [self._missed_cost] * len(cuts))]
        return cuts, sum(solution.value for _, solution in failed)

    def _feeder_cuts(self, job: Job, solution: DaySolution) -> Iterator[Cut]:
        """Each feeder must hold by itself, and stays as it is until an open line that touches it is closed."""
        layout, grid, least = (
            self._layout,
            self._layout.grid,
            HOLDS * self._study.main_case.peak_mva,
        )
        feeders = grid.feeder_of_node(job.closed.astype(bool))
        missed, accuracy = (
            np.bincount(feeders, solution.missed_mva),
            abs(solution.value - solution.least_value),
        )
        for feeder in np.flatnonzero(missed >= min(least, missed.max())):
            per_size = solution.per_size * (feeders[self._study.candidates.to_numpy()] == feeder)
            constant = float(missed[feeder] - accuracy - (per_size * job.sizes).sum())
            touching = (feeders[grid.meshed.ends[grid.edges]] == feeder).any(axis=1)
            cuts = [Cut(None, constant, layout.slope(per_size, job.day.season, np.zeros(0)))]
            if self.must_hold and constant > least:
                cuts.append(layout.some_site((per_size < 0).any(axis=0)))
            yield from (self._for_these_states(cut, job, touching) for cut in cuts)

    def _failures(self, jobs: list[Job]) -> list[tuple[Job, DaySolution]]:
        unsure, failed = self._unsure(jobs), []
        for job, solution in zip(unsure, self.solve(unsure), strict=True):
            if self._holds(solution):
                self._held[job.key].append(job.sizes)
            else:
                failed.append((job, solution))
                self._needy.add(job.key)
        return failed

    def _unsure(self, jobs: list[Job]) -> list[Job]:
        """What held with smaller batteries holds still."""
        return [
            job
            for job in jobs
            if not any((held <= job.sizes).all() for held in self._held[job.key])
        ]

    def _doubts(self, job: Job) -> bool:
        return bool(self._held[job.key]) and job.key not in self._needy

    def _cost_cuts(self, jobs: list[Job], solutions: list[DaySolution]) -> list[Cut]:
        solved, cuts = (
            {job.day: (job, solution) for job, solution in zip(jobs, solutions, strict=True)},
            [],
        )
        for part, days in enumerate(self._parts):
            if days[0] in solved:
                cut = _added(
                    part,
                    [self._tangent(part, *solved[day]) for day in days],
                    [day.weight for day in days],
                )
                cuts.append(self._for_these_states(cut, solved[days[0]][0]))
        return cuts

    def _tangent(self, part: int | None, job: Job, solution: DaySolution) -> Cut:
        constant = solution.least_value - (solution.per_size * job.sizes).sum()
        if job.states is None:
            constant -= solution.per_closed @ job.closed
        return Cut(
            part,
            float(constant),
            self._layout.slope(solution.per_size, job.day.season, solution.per_closed),
        )

    def _for_these_states(self, cut: Cut, job: Job, lines: Bools | bool = True) -> Cut:
        """Any other state closes a line that is open here, and that takes the cut below its floor at every size."""
        if job.states is None:
            return cut
        floor = self.floors[-1 if cut.cost_part is None else cut.cost_part]
        above = (
            cut.constant
            - floor.constant
            + float(np.maximum(cut.slope - floor.slope, 0) @ self._layout.largest)
        )
        drop = self._layout.slope(
            0 * job.sizes, job.day.season, max(above, 0) * (~job.states & lines)
        )
        return replace(cut, slope=cut.slope - drop)

    def _between(self, job: Job) -> Job:
        """Halfway from the states tried so far to these. The tangent there says something about all states."""
        centre = (self._centres.get(job.day, np.ones(len(job.closed))) + job.closed) / 2
        self._centres[job.day] = centre
        return Job(job.day, job.sizes, np.clip(centre, AJAR, 1 - AJAR))

    def _floor(self, part: int) -> Cut:
        """The bill of a grid without losses or limits."""
        study, grid, cuts = self._study, self._layout.grid.meshed, []
        gained = np.minimum(grid.node_shunt_pu.real, 0) @ np.minimum(grid.max_vm_pu, 2) ** 2
        for day in self._parts[part]:
            assert day.prices is not None
            price, loss_price = day.prices * day.hours, loss_prices(study, day) * day.hours
            earned = earnings(
                study,
                day,
                loss_price[:, None] + 0j,
                (price - loss_price)[:, None],
                np.zeros((2, 1)),
            )
            slope = self._layout.slope(
                -earned * np.ones(len(study.candidates)), day.season, np.zeros(0)
            )
            cuts.append(
                Cut(
                    part,
                    float(price @ day.demand.real.sum(axis=1) + gained * loss_price.sum()),
                    slope,
                )
            )
        return _added(part, cuts, [day.weight for day in self._parts[part]])

    def _holds(self, solution: DaySolution) -> bool:
        return solution.missed_mva.sum() <= HOLDS * self._study.main_case.peak_mva

    @property
    def _missed_cost(self) -> float:
        return MISSED_COST * self._layout.cost_per_mw

    def _model(self, job: Job) -> Subproblem:
        day = job.day
        key = (
            None if job.states is None else job.closed.tobytes(),
            len(day.demand),
            day.prices is None,
        )
        model = self._models.pop(key, None) or Subproblem(
            self._study, self._settings, self._layout.grid, job.states, day
        )
        self._models = {**dict(list(self._models.items())[-KEPT_MODELS:]), key: model}
        return model


def _solve(task: tuple[Subproblem, Job]) -> DaySolution:
    model, job = task
    return model.solve(job.day, job.sizes, 1.0 * job.closed)


def _added(part: int, cuts: list[Cut], weights: list[float]) -> Cut:
    return Cut(
        part,
        float(np.dot(weights, [cut.constant for cut in cuts])),
        np.dot(weights, [cut.slope for cut in cuts]),
    )
