"""The search over sites: the master proposes, the sizing model answers with a cost and with cuts."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Ints
from pp_storage_planning.methods.least_cost.cuts import cost_cut, cuts_from, first_cuts
from pp_storage_planning.methods.least_cost.master import Master, Proposal
from pp_storage_planning.methods.least_cost.sizing import Sizing, SizingModel
from pp_storage_planning.progress import Progress

# How many more sites a move may have than the best choice so far, and how many it may open or close.
MOVES = ((-1, 3), (0, 2), (1, 1), (1, 5))
TRIES_FOR_A_FIRST_PLAN = 60
DISCOUNTS = (0.9, 0.6)


@dataclass(frozen=True)
class Effort:
    target_gap: float
    patience: int
    seconds: float


class Bounds(NamedTuple):
    """In the sizing model, per year. Those of parts that do not couple add up."""

    lower: float
    upper: float
    investment: float

    @property
    def gap(self) -> float | None:
        scale = max(abs(self.upper), self.investment)
        return (
            float((self.upper - self.lower) / (scale or np.inf))
            if np.isfinite(self.lower)
            else None
        )


class SiteSearch:
    def __init__(
        self, model: SizingModel, progress: Progress, target_gap: float, deadline: float
    ) -> None:
        self.model, self._progress, self._target_gap, self._deadline = (
            model,
            progress,
            target_gap,
            deadline,
        )
        self.is_late = False
        self._master = Master(model.rules)
        self._master.add(first_cuts(model))
        self.best: Sizing | None = None
        self._last: Sizing | None = None
        self._latest: Proposal | None = None  # over all choices, if nothing was learnt since
        self._bound, self._moves = -np.inf, list(MOVES)
        self._stale: dict[tuple[int, ...], float] = {}  # costs from a looser model, so lower bounds
        self._costs: dict[tuple[int, ...], float] = {}
        self._log: list[list[object]] = []

    def tighten(self, model: SizingModel) -> None:
        """Go on with a model that has more critical steps. Cuts and bounds stay true."""
        self.model, self._last, self.best, self._latest = model, None, None, None
        self._master.add(first_cuts(model))
        self._stale, self._costs = self._stale | self._costs, {}

    def run(self, patience: int) -> Sizing | None:
        """The best choice found that holds; with `model.unresolved`, the best whether it holds or not."""
        misses = 0
        while (
            misses < (patience if self.best else TRIES_FOR_A_FIRST_PLAN)
            and (sites := self._next()) is not None
        ):
            before = self._to_beat
            self._try(sites)
            misses = 0 if self.best and self.best.cost < before else misses + 1
        return self.best

    def bounds(self, plan: Sizing) -> Bounds:
        if self._bound < self._to_beat:
            self._best_of_all(self.best or plan)
        lower = min([self._bound, plan.cost, *self._stale.values(), *self._costs.values()])
        return Bounds(lower, plan.cost, self._investment(plan))

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._log, columns=["buses", "sn_mva", "max_e_mwh", "holds", "cost"])

    @property
    def _to_beat(self) -> float:
        return (
            np.inf
            if self.best is None
            else self.best.cost - self._target_gap * self._scale(self.best)
        )

    def _cutoff(self, best: Sizing) -> float:
        """A little above the cost to beat, so that a bound at it is safely within the target."""
        return best.cost - 0.8 * self._target_gap * self._scale(best)

    def _scale(self, sizing: Sizing) -> float:
        return max(abs(sizing.cost), self._investment(sizing))

    def _investment(self, sizing: Sizing) -> float:
        return float(self.model.rules.costs.as_array() @ [*sizing.shape, len(sizing.built)])

    def _next(self) -> Ints | None:
        if (
            self.best is not None
            and self._bound < self._to_beat
            and time.monotonic() > self._deadline
        ):
            self.is_late = True
            return None
        if (
            self._stale
            and self._stale[again := min(self._stale, key=self._stale.__getitem__)] < self._to_beat
        ):
            return np.array(again, int)
        if self._bound >= self._to_beat:
            return None
        if self.best is None:
            return self._master.first(for_limits_only=not self.model.unresolved)
        # Cuts promise most for the choices that they know least about, so each kind of move gets its turn.
        while self._moves:
            (extra_sites, changes), built = (move := self._moves.pop(0)), self.best.built
            sites = self._master.move(
                built, changes, most=len(built) + extra_sites, below=self._to_beat
            )
            if sites is not None:
                self._moves.append(move)
                return sites
        sites = self._best_of_all(self.best).sites
        return sites if self._bound < self._to_beat else None

    def _best_of_all(self, best: Sizing) -> Proposal:
        if self._latest is None:
            self._latest = self._master.best(len(best.built), self._cutoff(best))
            self._bound = max(self._bound, self._latest.bound)
        return self._latest

    def _try(self, sites: Ints) -> None:
        model, key = self.model, tuple(sites.tolist())
        self._progress.show(f"Sizing choice {len(self._log) + 1} of sites")
        limit = np.inf if self.best is None else self.best.cost
        self._last = sizing = model.size(sites, self.best or self._last, give_up_above=limit)
        self._master.add(cuts_from(model, sizing))
        self._latest = None
        if self._stale.pop(key, None) is None:
            self._master.exclude(sites)
        counts = sizing.holds or model.unresolved
        if counts:
            self._costs[key] = sizing.least_cost
        if counts and sizing.cost < limit:
            if sizing.cost < self._to_beat:
                self._moves = list(MOVES)
                self._learn_saturation(sizing)
            self.best = sizing
        buses = model.study.candidates.index[sizing.built].tolist()
        self._log.append(
            [buses, *sizing.shape, sizing.holds, sizing.least_cost if counts else np.nan]
        )

    def _learn_saturation(self, sizing: Sizing) -> None:
        """At the best size, a trading battery earns just what it costs, so its cut lets any size seem as good.

        Batteries at a discount come out larger, and their cuts show that the earnings level off.
        """
        if (
            self.model.study.main_case.prices_vary
            and sizing.rating.any()
            and not self.model.unresolved
        ):
            for discount in DISCOUNTS:
                self._master.add(
                    [cost_cut(self.model, self.model.size(sizing.built, sizing, padding=discount))]
                )
