"""What may be built and what it costs: the same rules for the search over sites and for the sizing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pp_storage_planning.arrays import Bools, Floats, Ints
from pp_storage_planning.formulations.storage import planned_durations, usable_share
from pp_storage_planning.grid.model import Grid
from pp_storage_planning.grid.sensitivities import self_impedance
from pp_storage_planning.operation.costs import unit_capital, yearly_share
from pp_storage_planning.operation.timeline import Timeline
from pp_storage_planning.solving.conic import ConicProgram
from pp_storage_planning.study import Study

WIDEST_SWING_PU = 0.4
TOKEN = 1e-4  # what is free still costs this share, or its size would be arbitrary


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Triples are per MVA, per MWh and per site."""

    yearly: Floats
    capital: Floats
    budget: float
    max_sites: int
    durations: tuple[float, float]
    least: tuple[float, float]  # MVA and MWh
    most_mva: Floats  # by candidate
    most_mwh: float
    usable_mva: Floats  # by candidate: the most that the grid could take from it
    unit_mw: float  # the rough size of a battery

    @property
    def yearly_per_mw(self) -> float:
        return float(self.yearly[0] + 2 * self.yearly[1])

    @property
    def stake(self) -> float:
        return self.yearly_per_mw * self.unit_mw + float(self.yearly[2])


def rules_for(study: Study, timeline: Timeline, need_mw: float, longest_hours: float) -> Rules:
    """`need_mw` is the worst violation, and `longest_hours` the longest that any lasts."""
    battery, siting, nodes = study.battery, study.siting, study.candidates.to_numpy()
    capital, durations = unit_capital(battery), planned_durations(battery)
    least = (siting.min_sn_mva or 0.0, siting.min_e_mwh or 0.0)
    budget, most_mwh = (np.inf if bound is None else float(bound) for bound in (siting.budget, siting.max_e_mwh))
    affordable = budget / (capital[0] + capital[1] * durations[0]) if capital[:2].any() else np.inf
    allowed = min(siting.max_sn_mva or np.inf, most_mwh / durations[0], affordable)

    usable = _usable_mva(study.grid, timeline)[nodes]
    usable[np.isinf(usable)] = allowed if np.isfinite(allowed) else need_mw
    need_mw = min(need_mw, float(usable.sum()))
    # A long event can need so much energy that the duration range, not the power, sets the rating.
    for_energy = max(3 * need_mw * longest_hours / usable_share(battery), least[1]) / durations[1]
    most_mva = np.minimum(np.maximum(usable, max(for_energy, least[0])), allowed)
    typical = 0.1 * float(np.median(most_mva)) if study.prices_vary or not need_mw else 0.0
    unit_mw = max(min(need_mw, 10 * most_mva.max()), typical, least[0], 1e-6)

    yearly = capital * yearly_share(battery, study.economics)
    yearly[:2] = np.maximum(yearly[:2], TOKEN * max(yearly[:2].max(), 8760 * study.price_scale))
    yearly[2] = max(yearly[2], TOKEN * yearly[:2].sum() * unit_mw)
    return Rules(
        yearly=yearly,
        capital=capital,
        budget=budget,
        max_sites=len(nodes) if siting.max_sites is None else siting.max_sites,
        durations=durations,
        least=least,
        most_mva=most_mva,
        most_mwh=most_mwh,
        usable_mva=np.minimum(usable, allowed),
        unit_mw=unit_mw,
    )


def _usable_mva(grid: Grid, timeline: Timeline) -> Floats:
    """More than a battery at each node could ever use, going by its branches and by its voltage."""
    demand = np.abs(timeline.demand)
    ratings = np.bincount(grid.branches.ends.ravel(), grid.branches.max_current.ravel(), grid.node_count)
    with np.errstate(divide="ignore"):
        by_voltage = WIDEST_SWING_PU / np.abs(self_impedance(grid)) + demand.sum(axis=1).max()
    usable = np.minimum(1.2 * ratings + 1.2 * demand.max(axis=0), by_voltage)
    usable[grid.slack] = np.inf
    return usable


def unrated_nodes(grid: Grid) -> Bools:
    """The slacks, and the nodes that reach one without passing any real rating."""
    first, second = grid.branches.ends[np.isinf(grid.branches.max_current).all(axis=1)].T
    links = sp.coo_array((np.ones(len(first)), (first, second)), (grid.node_count, grid.node_count))
    _, part = connected_components(links, directed=False)
    return np.isin(part, part[grid.slack])


@dataclass(frozen=True)
class FreeSizes:
    """Sizes that the solver chooses for some candidates. What is built is `padding` times what it may use."""

    rules: Rules
    sites: Ints
    padding: float = 1.0

    def declare(self, program: ConicProgram) -> tuple[Ints, Ints]:
        rules, pad = self.rules, self.padding
        rating, capacity = program.variables(2, len(self.sites))
        program.cost(rules.yearly[0] * pad, rating)
        program.cost(rules.yearly[1] * pad, capacity)
        program.nonnegative(-rules.least[0] / pad, (1, rating))
        program.nonnegative(-rules.least[1] / pad, (1, capacity))
        program.nonnegative(rules.most_mva[self.sites] / pad, (-1, rating))
        if np.isfinite(rules.most_mwh):
            program.nonnegative(rules.most_mwh / pad, (-1, capacity))
        if rules.durations[0] == rules.durations[1]:
            program.zero(0, (1, capacity), (-rules.durations[0], rating))
        else:
            program.nonnegative(0, (1, capacity), (-rules.durations[0], rating))
            program.nonnegative(0, (-1, capacity), (rules.durations[1], rating))
        if np.isfinite(rules.budget) and (per_mw := rules.capital[:2].sum()):
            row = program.nonnegative(self._left_for_sizes / per_mw / pad)
            program.add(row, -rules.capital[0] / per_mw, rating)
            program.add(row, -rules.capital[1] / per_mw, capacity)
        return rating, capacity

    def cost(self, rating: Floats, capacity: Floats) -> float:
        rating, capacity = self.built(rating, capacity)
        return float(self.rules.yearly @ [rating.sum(), capacity.sum(), np.count_nonzero(rating)])

    def built(self, rating: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        """Sizes that keep the rules exactly, not only to the solver's tolerance; zero where the site is of no use."""
        rules, (shortest, longest) = self.rules, self.rules.durations
        rating, capacity = rating * self.padding, capacity * self.padding
        spent = rules.capital[:2] @ [rating.sum(), capacity.sum()]
        shrink = min(self._left_for_sizes * (1 - 1e-12) / spent, 1) if spent else 1
        least_mva = max(rules.least[0], rules.least[1] / longest)
        rating = np.clip(rating * shrink, least_mva, rules.most_mva[self.sites])
        capacity = np.clip(
            np.clip(capacity * shrink, shortest * rating, longest * rating), rules.least[1], rules.most_mwh
        )
        used = rating > 1e-5 * rules.unit_mw
        return rating * used, capacity * used

    @property
    def _left_for_sizes(self) -> float:
        return float(self.rules.budget - self.rules.capital[2] * len(self.sites))
