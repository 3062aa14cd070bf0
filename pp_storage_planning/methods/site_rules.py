"""What may be built and what it costs, for the methods that search over sites."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import duration_range_hours, usable_share
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.sensitivities import self_impedance
from pp_storage_planning.inputs.horizon import HOURS_PER_YEAR
from pp_storage_planning.operation.costs import UnitCosts, unit_capital, yearly_share
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.study import Study

# These bound a battery's size for the integer problems. Each errs on the large side.
WIDEST_SWING_PU = 0.4  # no battery moves its voltage further
RATING_HEADROOM = 1.2  # on the ratings of its branches, and on the demand at its node
ENERGY_HEADROOM = 3  # on the energy of the longest violation
BURST_FACTOR = 4  # on what a cap on the exchange lets through
SHIFT_HOURS = 12  # a daily cycle moves no more than half a day of the most that the grid can take

TOKEN_SHARE = 1e-4  # what is free still costs this share, or its size would be arbitrary
UNUSED_SHARE = 1e-5  # of a typical rating: a smaller one is the solver's noise
TYPICAL_HOURS = 2  # the duration of a battery whose cost only has to set a scale


class DurationRange(NamedTuple):
    """The allowed ratios of a battery's energy to its power, in hours."""

    shortest: float
    longest: float


@dataclass(frozen=True, kw_only=True)
class SiteRules:
    """The costs and bounds of new batteries, from `Battery`, `Siting` and what the grid can take.

    Attributes:
        costs: Those of the objective: per year, unless a method has put in its own.
        capital: The up-front costs, which count against the budget.
        budget: Infinite if there is none.
        max_sites: The most sites.
        durations: The range of energy over power.
        min_sn_mva: The smallest rating of a site that is built.
        min_e_mwh: Its smallest capacity.
        max_sn_mva: By candidate: a finite bound on its rating.
        max_e_mwh: The largest capacity of a site. It may be infinite.
        usable_mva: By candidate: the most that the grid could take from it.
        unit_mw: The rough size of a battery, by which the solvers' variables are scaled.
    """

    costs: UnitCosts
    capital: UnitCosts
    budget: float
    max_sites: int
    durations: DurationRange
    min_sn_mva: float
    min_e_mwh: float
    max_sn_mva: Floats
    max_e_mwh: float
    usable_mva: Floats
    unit_mw: float

    @property
    def cost_per_mw(self) -> float:
        """The cost of one MW of a typical battery."""
        return float(self.costs.per_mva + TYPICAL_HOURS * self.costs.per_mwh)

    @property
    def cost_scale(self) -> float:
        """The cost of one typical site, by which the objectives are scaled."""
        return self.cost_per_mw * self.unit_mw + float(self.costs.per_site)

    @property
    def variable_costs(self) -> Floats:
        """The cost of each of the three kinds of variable of `add_site_variables`, as a column."""
        return (self.costs.as_array() * [self.unit_mw, self.unit_mw, 1])[:, None]

    def with_costs(self, costs: UnitCosts, unit_mw: float, price_scale: float) -> SiteRules:
        """The same bounds with other costs in the objective, and another unit."""
        return replace(self, costs=_never_free(costs, unit_mw, price_scale), unit_mw=unit_mw)

    def budget_for_sizes(self, sites: Ints) -> float:
        """What is left of the budget once these sites are opened."""
        return float(self.budget - self.capital.per_site * len(sites))

    def exact_sizes(self, sites: Ints, sn_mva: Floats, e_mwh: Floats) -> tuple[Floats, Floats]:
        """Sizes that keep the rules exactly, and not only to a solver's tolerance.

        They are zero where the site is of no use.
        """
        shortest, longest = self.durations
        # Raising the energy to the shortest duration costs money too, so it comes first.
        e_mwh = np.maximum(e_mwh, shortest * sn_mva)
        spent = self.capital.per_size @ [sn_mva.sum(), e_mwh.sum()]
        just_within_budget = self.budget_for_sizes(sites) * (1 - 1e-12)
        affordable_share = min(just_within_budget / spent, 1) if spent else 1

        min_sn_mva = max(self.min_sn_mva, self.min_e_mwh / longest)
        sn_mva = np.clip(sn_mva * affordable_share, min_sn_mva, self.max_sn_mva[sites])
        e_mwh = np.clip(e_mwh * affordable_share, shortest * sn_mva, longest * sn_mva)
        e_mwh = np.clip(e_mwh, self.min_e_mwh, self.max_e_mwh)
        is_used = sn_mva > UNUSED_SHARE * self.unit_mw
        return sn_mva * is_used, e_mwh * is_used


def site_rules(
    study: Study,
    demand_mva: Complexes,
    need_mw: float,
    longest_hours: float,
    *,
    any_hours: bool = False,
) -> SiteRules:
    """The rules of a study, with bounds on the sizes that follow from its violations.

    Args:
        study: Its options and candidates give the rules.
        demand_mva: Step by node, for the heaviest steps.
        need_mw: The power that the worst violation needs.
        longest_hours: How long the longest violation lasts.
        any_hours: Whether a battery may be wanted for longer than that.
    """
    battery = study.options.battery
    siting = study.options.siting
    case = study.main_case
    capital = unit_capital(battery)
    durations = DurationRange(*duration_range_hours(battery))
    min_sn_mva = siting.min_sn_mva or 0.0
    min_e_mwh = siting.min_e_mwh or 0.0
    max_e_mwh = np.inf if siting.max_e_mwh is None else float(siting.max_e_mwh)
    budget = np.inf if siting.budget is None else float(siting.budget)
    cheapest_per_mva = capital.per_mva + capital.per_mwh * durations.shortest
    affordable_mva = budget / cheapest_per_mva if capital.per_size.any() else np.inf
    allowed_mva = min(siting.max_sn_mva or np.inf, max_e_mwh / durations.shortest, affordable_mva)

    usable_mva = _usable_mva(case.grid, np.abs(demand_mva))[study.candidates.to_numpy()]
    usable_mva[np.isinf(usable_mva)] = _usable_at_slack_mva(case, demand_mva)
    usable_mva[np.isinf(usable_mva)] = allowed_mva if np.isfinite(allowed_mva) else need_mw
    need_mw = min(need_mw, float(usable_mva.sum()))

    # A long event can need so much energy that the duration range, not the power, sets the rating.
    event_mwh = ENERGY_HEADROOM * need_mw * longest_hours / usable_share(battery)
    for_energy_mva = max(event_mwh, min_e_mwh) / durations.longest
    max_sn_mva = np.minimum(np.maximum(usable_mva, max(for_energy_mva, min_sn_mva)), allowed_mva)
    unit_mw = max(_typical_mw(max_sn_mva, need_mw, trades=case.prices_vary), min_sn_mva, 1e-6)
    if any_hours or case.prices_vary:
        for_a_shift_mva = usable_mva * SHIFT_HOURS / usable_share(battery) / durations.longest
        max_sn_mva = np.minimum(np.maximum(max_sn_mva, for_a_shift_mva), allowed_mva)

    yearly_costs = capital.times(yearly_share(battery, study.options.economics))
    return SiteRules(
        costs=_never_free(yearly_costs, unit_mw, case.price_scale),
        capital=capital,
        budget=budget,
        max_sites=len(study.candidates) if siting.max_sites is None else siting.max_sites,
        durations=durations,
        min_sn_mva=min_sn_mva,
        min_e_mwh=min_e_mwh,
        max_sn_mva=max_sn_mva,
        max_e_mwh=max_e_mwh,
        usable_mva=np.minimum(usable_mva, allowed_mva),
        unit_mw=unit_mw,
    )


def with_some_candidate(study: Study) -> Study:
    """Give a study without candidates one at which nothing may be built, since the models need one.

    There may still be switches to set, or the base case to describe.
    """
    if len(study.candidates):
        return study
    study = replace(study, candidates=study.main_case.grid.node_of_bus[-1:])
    return study.with_options(siting=replace(study.options.siting, max_sites=0))


def add_site_variables(program: IntegerProgram, rules: SiteRules) -> tuple[Ints, Ints, Ints]:
    """Add each candidate's rating and capacity, and whether it is built, within all the rules.

    The rating and the capacity are counted in `rules.unit_mw`.
    """
    unit_mw = rules.unit_mw
    candidate_count = len(rules.max_sn_mva)
    rating, capacity = program.add_bounded_variables(2, candidate_count)
    is_built = program.add_bounded_variables(candidate_count, upper=1, integer=True)

    program.add_to_rows(program.require_nonnegative(rules.max_sites), -1, is_built)
    if np.isfinite(rules.budget):
        capital = rules.capital.as_array() * [unit_mw, unit_mw, 1]
        scale = capital.max() or 1
        budget_row = program.require_nonnegative(rules.budget / scale)
        program.add_to_rows(
            budget_row, -capital[:, None] / scale, np.array([rating, capacity, is_built])
        )

    # A site that is not built has no size.
    program.require_nonnegative(0, (-1, rating), (rules.max_sn_mva / unit_mw, is_built))
    program.require_nonnegative(0, (-rules.durations.shortest, rating), (1, capacity))
    program.require_nonnegative(0, (rules.durations.longest, rating), (-1, capacity))
    if np.isfinite(rules.max_e_mwh):
        program.require_nonnegative(0, (-1, capacity), (rules.max_e_mwh / unit_mw, is_built))
    if rules.min_sn_mva:
        program.require_nonnegative(0, (1, rating), (-rules.min_sn_mva / unit_mw, is_built))
    if rules.min_e_mwh:
        program.require_nonnegative(0, (1, capacity), (-rules.min_e_mwh / unit_mw, is_built))
    return rating, capacity, is_built


def _typical_mw(max_sn_mva: Floats, need_mw: float, *, trades: bool) -> float:
    """The order of magnitude of a battery: that of the need, or a tenth of what the grid takes."""
    for_the_limits_mw = min(need_mw, 10 * max_sn_mva.max())
    if trades or not need_mw:
        return max(for_the_limits_mw, 0.1 * float(np.median(max_sn_mva)))
    return for_the_limits_mw


def _never_free(costs: UnitCosts, unit_mw: float, price_scale: float) -> UnitCosts:
    token_cost = TOKEN_SHARE * max(costs.per_mva, costs.per_mwh, HOURS_PER_YEAR * price_scale)
    per_mva = max(costs.per_mva, token_cost)
    per_mwh = max(costs.per_mwh, token_cost)
    per_site = max(costs.per_site, TOKEN_SHARE * (per_mva + per_mwh) * unit_mw)
    return UnitCosts(per_mva, per_mwh, per_site)


def _usable_at_slack_mva(case: Case, demand_mva: Complexes) -> float:
    """More than a battery at a slack could use. Only a limit on the exchange makes that finite."""
    limits = case.grid.limits
    caps_mw = limits.bound[limits.is_exchange]
    if not len(caps_mw):
        return np.inf
    peak_mva = np.abs(demand_mva).sum(axis=1).max()
    # With a cap on one direction only, a short burst in the other can carry a day's energy.
    burst_factor = 1 if len(caps_mw) > 1 else BURST_FACTOR
    return float(burst_factor * RATING_HEADROOM * (caps_mw.max() + peak_mva))


def _usable_mva(grid: Grid, demand_mva: Floats) -> Floats:
    """By node: more than a battery could ever use there, going by its branches and its voltage."""
    branches = grid.branches
    ratings_mva = np.bincount(
        branches.ends.ravel(), branches.max_current_pu.ravel(), grid.node_count
    )
    by_branches = RATING_HEADROOM * ratings_mva + RATING_HEADROOM * demand_mva.max(axis=0)
    with np.errstate(divide="ignore"):
        by_voltage = WIDEST_SWING_PU / np.abs(self_impedance(grid)) + demand_mva.sum(axis=1).max()
    usable_mva = np.minimum(by_branches, by_voltage)
    usable_mva[grid.slack_nodes] = np.inf
    return usable_mva
