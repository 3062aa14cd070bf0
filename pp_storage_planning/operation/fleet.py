"""Batteries of given sizes, and how they are dispatched in one window."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import cycles_per_day
from pp_storage_planning.operation import relief, windows
from pp_storage_planning.operation.costs import capital, yearly_share
from pp_storage_planning.operation.dispatch import STRAIN, Guess, solve_dispatch
from pp_storage_planning.operation.problem import FixedSizes, Problem
from pp_storage_planning.operation.timeline import Period, Timeline
from pp_storage_planning.study.study import Study

MARGIN = 0.5  # tolerances
# Per MWh, as multiples of the usual price or of a tenth of the dearest.
UNRESOLVED_PRICE, MISSED_PRICE = 100, 1e4
PRICE_TRACE = 1e-4


@dataclass(frozen=True)
class Job:
    steps: Ints
    levels: tuple[Floats, Floats] | None  # None for the whole horizon, which ends where it begins
    power: Complexes | None = None  # a dispatch to start from


@dataclass(frozen=True)
class Piece:
    """The dispatch of some steps. Arrays are step by site, or per step."""

    steps: Ints
    power: Complexes
    energy: Floats  # above the lowest state of charge
    relief_mw: dict[str, sp.csr_array]  # step by node, for each allowed kind
    broken: Bools
    missed_mw: Floats
    strained: Bools  # broken, or with stored energy that stands between a limit and its penalty

    @property
    def holds(self) -> bool:
        return not self.broken.any()


class Fleet:
    def __init__(self, study: Study, sites: pd.DataFrame) -> None:
        self._study, self._rates = study, relief.allowed_rates(study)
        self._nodes = study.grid.node_of_bus.loc[sites.bus].to_numpy(int)
        self.rating, self.capacity = sites.sn_mva.to_numpy(float), sites.max_e_mwh.to_numpy(float)
        self._price = max(
            study.price_scale, max([np.abs(study.prices).max(), *self._rates.values()]) / 10
        )

    def overcycles(self, power: Complexes) -> bool:
        battery = self._study.battery
        limit = battery.max_cycles_per_day
        return limit is not None and bool(
            (cycles_per_day(battery, power.real, self.capacity) > limit).any()
        )

    def dispatch(self, job: Job) -> Piece:
        study, count = self._study, len(job.steps)
        broken, cheapest = study.base.broken[job.steps], self._rates.get(relief.CURTAILMENT, np.inf)
        is_calm = not broken.any() and study.prices[job.steps].min() + cheapest >= 0
        if not len(self._nodes) and (is_calm or not self._rates):
            nothing, unused = np.zeros((count, 0)), sp.csr_array((count, study.grid.node_count))
            return Piece(
                job.steps,
                nothing + 0j,
                nothing,
                dict.fromkeys(self._rates, unused),
                broken,
                np.zeros(count),
                broken,
            )
        problem = self._problem(study, job, self._rates)
        outcome = solve_dispatch(problem, None if job.power is None else Guess(job.power))
        dispatch = outcome.dispatch
        value_per_mw = (
            np.abs(dispatch.stored_value).max(axis=1, initial=0) * self._study.horizon.step_hours
        )
        return Piece(
            steps=job.steps,
            power=dispatch.power,
            energy=dispatch.energy,
            relief_mw=dict(zip(self._rates, map(sp.csr_array, dispatch.relief_mw), strict=True)),
            broken=outcome.broken,
            missed_mw=dispatch.missed_mw,
            strained=outcome.broken
            | (dispatch.missed_mw > 0)
            | (value_per_mw > STRAIN * problem.penalty),
        )

    def unresolved_mw(self, job: Job) -> float:
        """The least relief that is not allowed but would hold the limits, summed over the steps."""
        assert job.power is not None
        # Relief must not pay for itself by making room for trade. A trace of the prices keeps their steps apart.
        study, rates = (
            self._study,
            dict.fromkeys(relief.KINDS, UNRESOLVED_PRICE * self._price) | self._rates,
        )
        flat = replace(
            study, prices=study.price_scale + PRICE_TRACE * (study.prices - study.prices.mean())
        )
        problem = self._problem(flat, job, rates)
        if (limit := problem.battery.max_cycles_per_day) is not None:
            # A window may use its share of the horizon's cycles, or as many as it used before.
            used = float(
                cycles_per_day(problem.battery, job.power.real, self.capacity).max(initial=0)
            )
            battery = replace(problem.battery, max_cycles_per_day=max(limit, used))
            problem = replace(problem, battery=battery, limits_cycles=True)
        outcome = solve_dispatch(problem)
        not_allowed = [kind not in self._rates for kind in problem.relief.kinds]
        return float(outcome.dispatch.relief_mw[not_allowed].sum()) if outcome.holds else np.inf

    def _problem(self, study: Study, job: Job, rates: dict[str, float]) -> Problem:
        battery = study.battery
        coarse = not windows.is_short(study)
        timeline = Timeline(study, [Period(job.steps)], coarse=coarse)
        shares_active_power = (
            coarse and battery.reactive_power and not rates and not study.prices_vary
        )
        hours = timeline.chain.hours
        per_mw = {kind: rate * hours for kind, rate in rates.items()}
        unit_mw = (
            self.rating.max() if len(self.rating) else float(np.abs(timeline.demand).max()) or 1.0
        )
        yearly = (
            yearly_share(battery, study.economics)
            * capital(battery, self.rating, self.capacity).sum()
        )
        return Problem(
            timeline=timeline,
            battery=battery,
            nodes=self._nodes,
            sizes=FixedSizes(self.rating, self.capacity),
            relief=relief.Relief.of(study, job.steps, per_mw),
            penalty=MISSED_PRICE * self._price * hours,
            margin=MARGIN,
            unit_mw=unit_mw,
            stake=max(yearly / 8760, 0.01 * study.price_scale * unit_mw) * hours.sum(),
            solver=study.solver,
            limits_cycles=job.levels is None,
            levels=job.levels,
            reactive_mva=self.rating if shares_active_power else None,
        )
