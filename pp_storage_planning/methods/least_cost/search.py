"""The search over sites: the master problem proposes, and the sizing model gives cost and cuts."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Ints
from pp_storage_planning.methods.least_cost.cuts import cuts_from, first_cuts, optimality_cut
from pp_storage_planning.methods.least_cost.master import Master, Proposal
from pp_storage_planning.methods.least_cost.sizing import Sizing, SizingModel
from pp_storage_planning.progress import Progress


class Move(NamedTuple):
    """A neighbourhood of the best choice of sites so far.

    Attributes:
        extra_sites: The most sites that a choice may have beyond the number in the best one.
        max_changes: The most sites that it may open or close.
    """

    extra_sites: int
    max_changes: int


MOVES = (
    Move(extra_sites=-1, max_changes=3),
    Move(extra_sites=0, max_changes=2),
    Move(extra_sites=1, max_changes=1),
    Move(extra_sites=1, max_changes=5),
)
MAX_TRIES_FOR_A_FIRST_PLAN = 60
DISCOUNT_FACTORS = (0.9, 0.6)  # on the cost of the sizes, to see where earnings level off
CUTOFF_GAP_SHARE = 0.8  # of the target gap, so that a bound at the cutoff is safely within it


@dataclass(frozen=True)
class StoppingCriteria:
    """When the search stops, as `LeastCost` describes it. The time limit may be infinite."""

    target_gap: float
    patience: int
    time_limit_s: float


class CostBounds(NamedTuple):
    """Bounds on the least yearly cost in the sizing model. Those of uncoupled parts add up.

    Attributes:
        lower: No choice of sites and sizes costs less.
        upper: The cost of the plan.
        investment: The yearly cost of the plan's batteries alone.
    """

    lower: float
    upper: float
    investment: float

    @property
    def gap(self) -> float | None:
        """The distance between the bounds as a fraction, or None without a lower bound."""
        if not np.isfinite(self.lower):
            return None
        scale = max(abs(self.upper), self.investment)
        return float((self.upper - self.lower) / (scale or np.inf))


class SearchRecord(NamedTuple):
    """A row of the search table: one choice of sites, with the size of all of them together."""

    buses: list[int]
    sn_mva: float
    max_e_mwh: float
    holds: bool
    cost: float


class SiteSearch:
    """An outer approximation over the choice of sites, which are positions among the candidates.

    Attributes:
        model: Sizes each choice.
        best: The cheapest sizing so far in that model.
        reached_time_limit: Whether the deadline, a value of `time.monotonic`, stopped the search.
        is_accurate: Whether the solver reached its tolerances in every sizing that gave a cut.
    """

    def __init__(
        self, model: SizingModel, progress: Progress, target_gap: float, deadline_s: float
    ) -> None:
        self.model = model
        self.best: Sizing | None = None
        self.reached_time_limit = False
        self.is_accurate = True
        self._progress = progress
        self._target_gap = target_gap
        self._deadline_s = deadline_s
        self._master = Master(model.rules)
        self._master.add(first_cuts(model))
        self._last_sizing: Sizing | None = None
        self._global_proposal: Proposal | None = None  # over all choices, until new cuts come
        self._lower_bound = -np.inf  # on the choices that have not been tried
        self._moves = list(MOVES)
        # These two are by choice of sites. Costs from a looser model are only lower bounds.
        self._costs: dict[tuple[int, ...], float] = {}
        self._looser_costs: dict[tuple[int, ...], float] = {}
        self._records: list[SearchRecord] = []

    def tighten(self, model: SizingModel) -> None:
        """Go on with a model that has more critical steps. Cuts and bounds stay true."""
        self.model = model
        self.best = None
        self._last_sizing = None
        self._global_proposal = None
        self._master.add(first_cuts(model))
        self._looser_costs = self._looser_costs | self._costs
        self._costs = {}

    def run(self, patience: int) -> Sizing | None:
        """The best sizing found that holds. If the model allows unresolved limits, it need not."""
        tries_without_gain = 0
        while tries_without_gain < (patience if self.best else MAX_TRIES_FOR_A_FIRST_PLAN):
            sites = self._next_sites()
            if sites is None:
                break
            cost_to_beat = self._cost_to_beat
            self._try_sites(sites)
            if self.best is not None and self.best.cost < cost_to_beat:
                tries_without_gain = 0
            else:
                tries_without_gain += 1
        return self.best

    def bounds(self, plan: Sizing) -> CostBounds:
        """The bounds on the least cost, with `plan` as the upper one."""
        if self._lower_bound < self._cost_to_beat:
            self._propose_globally(self.best or plan)
        known_costs = [*self._looser_costs.values(), *self._costs.values()]
        lower = min([self._lower_bound, plan.cost, *known_costs])
        return CostBounds(lower, plan.cost, self._investment(plan))

    def table(self) -> pd.DataFrame:
        """One row for each choice that was tried, in their order."""
        return pd.DataFrame(self._records, columns=list(SearchRecord._fields))

    @property
    def _cost_to_beat(self) -> float:
        """The best cost so far, less the target gap."""
        if self.best is None:
            return np.inf
        return self.best.cost - self._target_gap * self._gap_scale(self.best)

    def _cutoff(self, best: Sizing) -> float:
        """A little above the cost to beat, so that a bound at it is safely within the target."""
        return best.cost - CUTOFF_GAP_SHARE * self._target_gap * self._gap_scale(best)

    def _gap_scale(self, sizing: Sizing) -> float:
        """The cost that the gap is a fraction of."""
        return max(abs(sizing.cost), self._investment(sizing))

    def _investment(self, sizing: Sizing) -> float:
        """The yearly cost of the batteries alone."""
        site_count = len(sizing.built_sites)
        return self.model.rules.costs.total(sizing.total_mva, sizing.total_mwh, site_count)

    def _next_sites(self) -> Ints | None:
        """The choice to size next, or None if the search is over."""
        is_gap_open = self._lower_bound < self._cost_to_beat
        if self.best is not None and is_gap_open and time.monotonic() > self._deadline_s:
            self.reached_time_limit = True
            return None
        if self._looser_costs:
            cheapest = min(self._looser_costs, key=self._looser_costs.__getitem__)
            if self._looser_costs[cheapest] < self._cost_to_beat:
                return np.array(cheapest, int)
        if self._lower_bound >= self._cost_to_beat:
            return None
        if self.best is None:
            return self._master.first_choice(for_limits_only=not self.model.allows_unresolved)

        # Cuts promise most for the choices that they know least about, so each move gets its turn.
        built_sites = self.best.built_sites
        while self._moves:
            move = self._moves.pop(0)
            sites = self._master.choice_near(
                built_sites,
                max_changes=move.max_changes,
                max_sites=len(built_sites) + move.extra_sites,
                cutoff=self._cost_to_beat,
            )
            if sites is not None:
                self._moves.append(move)
                return sites
        sites = self._propose_globally(self.best).sites
        return sites if self._lower_bound < self._cost_to_beat else None

    def _propose_globally(self, best: Sizing) -> Proposal:
        """The master problem's proposal among all choices, which also raises the lower bound."""
        if self._global_proposal is None:
            site_count = len(best.built_sites)
            self._global_proposal = self._master.best_choice(site_count, self._cutoff(best))
            self._lower_bound = max(self._lower_bound, self._global_proposal.lower_bound)
        return self._global_proposal

    def _try_sites(self, sites: Ints) -> None:
        """Size this choice, hand its cuts to the master problem, and keep it if it is the best."""
        model = self.model
        choice = tuple(sites.tolist())
        self._progress.show(f"Sizing choice {len(self._records) + 1} of sites")
        best_cost = np.inf if self.best is None else self.best.cost
        sizing = model.size(sites, self.best or self._last_sizing, give_up_above=best_cost)
        self._last_sizing = sizing
        self.is_accurate &= sizing.result.dispatch.is_accurate

        self._master.add(cuts_from(model, sizing))
        self._global_proposal = None
        if choice in self._looser_costs:
            del self._looser_costs[choice]  # it was excluded when it was first tried
        else:
            self._master.exclude(sites)

        is_feasible = sizing.holds or model.allows_unresolved
        if is_feasible:
            self._costs[choice] = sizing.least_cost
        if is_feasible and sizing.cost < best_cost:
            if sizing.cost < self._cost_to_beat:
                self._moves = list(MOVES)
                self._add_saturation_cuts(sizing)
            self.best = sizing
        self._records.append(
            SearchRecord(
                buses=model.study.candidates.index[sizing.built_sites].tolist(),
                sn_mva=sizing.total_mva,
                max_e_mwh=sizing.total_mwh,
                holds=sizing.holds,
                cost=sizing.least_cost if is_feasible else np.nan,
            )
        )

    def _add_saturation_cuts(self, sizing: Sizing) -> None:
        """Add cuts which show that the earnings from trade level off.

        At its best size, a trading battery earns just what it costs at the margin, so its cut lets
        any size seem as good. Batteries at a discount come out larger, where they earn less.
        """
        model = self.model
        trades = model.study.main_case.prices_vary and sizing.sn_mva.any()
        if trades and not model.allows_unresolved:
            for factor in DISCOUNT_FACTORS:
                discounted = model.size(sizing.built_sites, sizing, padding=factor)
                if discounted.result.dispatch.is_accurate:
                    self._master.add([optimality_cut(model, discounted)])
