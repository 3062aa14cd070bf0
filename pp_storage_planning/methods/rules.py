"""What may be built and what it costs, for the methods that search over sites."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints, connected_parts
from pp_storage_planning.errors import InputError
from pp_storage_planning.formulations import storage
from pp_storage_planning.formulations.storage import Chain, planned_durations, usable_share
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.sensitivities import self_impedance
from pp_storage_planning.operation.costs import unit_capital, yearly_share
from pp_storage_planning.solving.conic import ConicProgram
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing

WIDEST_SWING_PU = 0.4
SHIFT_HOURS = 12  # a daily cycle moves no more than half a day of the most that the grid can take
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
    def unit_costs(self) -> Floats:
        """Per year, for the variables of `add_sites`."""
        return (self.yearly * [self.unit_mw, self.unit_mw, 1])[:, None]

    def kept(self, sites: Ints, rating: Floats, capacity: Floats) -> tuple[Floats, Floats]:
        """Sizes that keep the rules exactly, not only to a solver's tolerance; zero where the site is of no use."""
        (shortest, longest), spent = (
            self.durations,
            self.capital[:2] @ [rating.sum(), capacity.sum()],
        )
        shrink = min(self.left_for_sizes(sites) * (1 - 1e-12) / spent, 1) if spent else 1
        rating = np.clip(
            rating * shrink, max(self.least[0], self.least[1] / longest), self.most_mva[sites]
        )
        capacity = np.clip(
            np.clip(capacity * shrink, shortest * rating, longest * rating),
            self.least[1],
            self.most_mwh,
        )
        used = rating > 1e-5 * self.unit_mw
        return rating * used, capacity * used

    def priced(self, costs: Floats, unit_mw: float, price_scale: float) -> Rules:
        """With other `costs` in place of the yearly ones, and another unit."""
        return replace(self, yearly=_never_free(costs, unit_mw, price_scale), unit_mw=unit_mw)

    def left_for_sizes(self, sites: Ints) -> float:
        return float(self.budget - self.capital[2] * len(sites))

    @property
    def stake(self) -> float:
        return self.yearly_per_mw * self.unit_mw + float(self.yearly[2])


def rules_for(
    study: Study,
    demand: Complexes,
    need_mw: float,
    longest_hours: float,
    *,
    any_hours: bool = False,
) -> Rules:
    """`demand` has the heaviest steps by node, `need_mw` is the worst violation, and `longest_hours` its length.

    With `any_hours`, a battery may be wanted for longer than that.
    """
    battery, siting, nodes = (
        study.options.battery,
        study.options.siting,
        study.candidates.to_numpy(),
    )
    capital, durations = unit_capital(battery), planned_durations(battery)
    least = (siting.min_sn_mva or 0.0, siting.min_e_mwh or 0.0)
    budget, most_mwh = (
        np.inf if bound is None else float(bound) for bound in (siting.budget, siting.max_e_mwh)
    )
    affordable = budget / (capital[0] + capital[1] * durations[0]) if capital[:2].any() else np.inf
    allowed = min(siting.max_sn_mva or np.inf, most_mwh / durations[0], affordable)

    usable = _usable_mva(study.main_case.grid, np.abs(demand))[nodes]
    usable[np.isinf(usable)] = allowed if np.isfinite(allowed) else need_mw
    need_mw = min(need_mw, float(usable.sum()))
    # A long event can need so much energy that the duration range, not the power, sets the rating.
    for_energy = max(3 * need_mw * longest_hours / usable_share(battery), least[1]) / durations[1]
    most_mva = np.minimum(np.maximum(usable, max(for_energy, least[0])), allowed)
    typical = (
        0.1 * float(np.median(most_mva)) if study.main_case.prices_vary or not need_mw else 0.0
    )
    unit_mw = max(min(need_mw, 10 * most_mva.max()), typical, least[0], 1e-6)
    if any_hours or study.main_case.prices_vary:
        for_a_shift = usable * SHIFT_HOURS / usable_share(battery) / durations[1]
        most_mva = np.minimum(np.maximum(most_mva, for_a_shift), allowed)

    return Rules(
        yearly=_never_free(
            capital * yearly_share(battery, study.options.economics),
            unit_mw,
            study.main_case.price_scale,
        ),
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


def _never_free(costs: Floats, unit_mw: float, price_scale: float) -> Floats:
    sizes = np.maximum(costs[:2], TOKEN * max(costs[:2].max(), 8760 * price_scale))
    return np.append(sizes, max(costs[2], TOKEN * sizes.sum() * unit_mw))


def _usable_mva(grid: Grid, demand: Floats) -> Floats:
    """More than a battery at each node could ever use, going by its branches and by its voltage."""
    ratings = np.bincount(
        grid.branches.ends.ravel(), grid.branches.max_current.ravel(), grid.node_count
    )
    with np.errstate(divide="ignore"):
        by_voltage = WIDEST_SWING_PU / np.abs(self_impedance(grid)) + demand.sum(axis=1).max()
    usable = np.minimum(1.2 * ratings + 1.2 * demand.max(axis=0), by_voltage)
    usable[grid.slack] = np.inf
    return usable


def is_unbounded(study: Study) -> Bools:
    """By candidate: whether `Siting` sets no bound, and it reaches a slack without passing any real rating."""
    grid, siting = study.main_case.grid, study.options.siting
    bounded = any(
        bound is not None for bound in (siting.max_sn_mva, siting.max_e_mwh, siting.budget)
    )
    part = connected_parts(
        grid.node_count, grid.branches.ends[np.isinf(grid.branches.max_current).all(axis=1)]
    )
    return np.isin(part[study.candidates.to_numpy()], part[grid.slack]) & (not bounded)


def add_sites(program: IntegerProgram, rules: Rules) -> tuple[Ints, Ints, Ints]:
    """Each candidate's rating and capacity in `rules.unit_mw`, and whether it is used, within all the rules."""
    unit, count = rules.unit_mw, len(rules.most_mva)
    rating, capacity = program.bounded(2, count)
    used = program.bounded(count, most=1, whole=True)
    program.add(program.nonnegative(rules.max_sites), -1, used)
    if np.isfinite(rules.budget):
        spent = rules.capital * [unit, unit, 1]
        scale = spent.max() or 1
        program.add(
            program.nonnegative(rules.budget / scale),
            -spent[:, None] / scale,
            np.array([rating, capacity, used]),
        )
    program.nonnegative(0, (-1, rating), (rules.most_mva / unit, used))
    program.nonnegative(0, (-rules.durations[0], rating), (1, capacity))
    program.nonnegative(0, (rules.durations[1], rating), (-1, capacity))
    if np.isfinite(rules.most_mwh):
        program.nonnegative(0, (-1, capacity), (rules.most_mwh / unit, used))
    for size, least in zip((rating, capacity), rules.least, strict=True):
        if least:
            program.nonnegative(0, (1, size), (-least / unit, used))
    return rating, capacity, used


def refuse_unbounded_trade(study: Study, rules: Rules, chain: Chain, energy_cost: Floats) -> None:
    """`energy_cost` is that of one MW drawn in each interval of `chain`, per year."""
    unrated = study.candidates.index[is_unbounded(study)]
    if (
        len(unrated)
        and study.main_case.prices_vary
        and _trade_pays(study, rules, chain, energy_cost)
    ):
        raise InputError(
            f"At these prices a battery pays for itself, and no rating limits its size at bus {listing(unrated)}: "
            "that is a slack, or lies behind lines without a real max_i_ka. "
            "Give Siting a max_sn_mva, max_e_mwh or budget, or leave those buses out of Siting.buses."
        )


def _trade_pays(study: Study, rules: Rules, chain: Chain, energy_cost: Floats) -> bool:
    """Whether a battery that no limit restrains would earn more than its size costs."""
    program = ConicProgram()
    rating, capacity = program.variables(2, 1)
    program.fix(rating, 1)
    program.nonnegative(-rules.durations[0], (1, capacity))
    program.nonnegative(rules.durations[1], (-1, capacity))
    battery, either = study.options.battery, np.zeros((len(energy_cost), 1), int)
    batteries = storage.add_batteries(program, battery, chain, rating, capacity, either)
    storage.join_ends(program, chain, batteries)
    if battery.max_cycles_per_day is not None:
        storage.limit_cycles(program, battery, chain, batteries, capacity)
    program.cost(rules.yearly[1], capacity)
    program.cost(energy_cost[:, None], batteries.p)
    values = program.solve(study.solver, unit=1, cost_unit=rules.yearly_per_mw).values
    gain = values[batteries.energy[chain.lasts]] - values[batteries.energy_before[chain.firsts]]
    bill = energy_cost @ values[batteries.p[:, 0]] + storage.drift_cost(chain, gain)
    return bool(rules.yearly[0] + rules.yearly[1] * values[capacity[0]] + bill < 0)
