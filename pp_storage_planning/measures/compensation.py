"""Sites and sizes capacitor banks or STATCOMs, so that reactive power alone holds the limits.

The limits near a violation are linearised on a few steps, and a small mixed-integer program picks
the cheapest sites and sizes for them. A power flow of that choice gives the next linearisation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.demand import NO_NODE, added_at_nodes
from pp_storage_planning.grid.power_flow.states import GridStates
from pp_storage_planning.measures.equipment import Asset
from pp_storage_planning.measures.trials import Trial, TrialSteps
from pp_storage_planning.options import UpgradeCosts
from pp_storage_planning.results.alternatives import COMPENSATION
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.wording import format_number

CAPACITOR_BANK = "capacitor bank"
STATCOM = "STATCOM"
PRICE_NAME = {CAPACITOR_BANK: "capacitor_per_kvar", STATCOM: "statcom_per_kvar"}

MAX_ITERATIONS = 14
ITERATIONS_WITH_FREE_SITES = 6  # after these, only the sizes change
CAPACITOR_PASSES = 3  # of the power flow, until its output fits its voltage
MARGIN_TOLERANCES = 10  # 0.0001 pu, or 0.1 points of loading
SETTLED_SHARE = 0.003  # sizes that change by less have converged
MAX_SIZE_PER_PEAK = 2.0  # of the grid's peak power: more reactive power helps nowhere
MAX_OFFERED_BUSES = 40
BUSES_PER_LIMIT = 3  # of more candidates, only the most effective are offered
MAX_NODES = 200  # of branch and bound
RELATIVE_GAP = 0.005
# Relative to the price of a Mvar. Without them, a free size or an idle output would be arbitrary.
TOKEN_COST_SHARE = 1e-3
UNUSED_SHARE = 1e-7  # of the largest size
SIGNIFICANT_DIGITS = 3


class _LinearLimits(NamedTuple):
    """Rows of `excess` + `per_mvar` · (the injection at the row's step), which must be below 0."""

    steps: Ints
    excess: Floats
    per_mvar: Floats  # row by candidate
    vm_squared: Floats  # row by candidate: what a capacitor bank injects per rated Mvar

    def at(self, rows: Bools) -> _LinearLimits:
        return _LinearLimits(
            self.steps[rows], self.excess[rows], self.per_mvar[rows], self.vm_squared[rows]
        )


@dataclass
class _Topology:
    """The trial steps on the intact grid or in one outage, and what is known of their limits."""

    grids: GridStates
    demand_mva: Complexes
    nodes: Ints  # by candidate
    is_watched: Bools | bool = False  # step by limit
    # A current is convex in the reactive power, so each earlier tangent stays a valid bound.
    tangents_of_currents: list[_LinearLimits] = field(default_factory=list)

    def trial(self, injected_mvar: Floats) -> Trial:
        """The power flow with this injection, which is step by candidate."""
        return Trial.of(
            self.grids, added_at_nodes(self.demand_mva, self.nodes, -1j * injected_mvar)
        )

    def vm_squared(self, trial: Trial) -> Floats:
        return np.abs(trial.voltage_pu[:, self.nodes]) ** 2

    def linearised(self, trial: Trial, injected_mvar: Floats) -> list[_LinearLimits]:
        """Every limit that has come close so far, about this trial."""
        limits = self.grids.most_frequent.limits
        self.is_watched = self.is_watched | limits.peaks(trial.excess, -MARGIN_TOLERANCES / 2)
        steps, rows = np.nonzero(self.is_watched)
        if not len(steps):
            return []
        gradient = self.grids.reading_gradients(
            steps, rows, demand_mva=trial.demand_mva, voltage_pu=trial.voltage_pu
        ).by_demand
        per_mvar = -gradient.imag[:, self.nodes] * limits.scale[rows, None]
        per_mvar *= self.nodes != NO_NODE
        excess = trial.excess[steps, rows] - (per_mvar * injected_mvar[steps]).sum(axis=1)
        present = _LinearLimits(steps, excess, per_mvar, self.vm_squared(trial)[steps])
        known = [present, *self.tangents_of_currents]
        self.tangents_of_currents.append(present.at(limits.is_current[rows]))
        return known


class CompensationSizing:
    """Finds cheap capacitor banks, or STATCOMs, that hold the limits at the trial steps."""

    def __init__(self, kind: str, steps: TrialSteps, buses: pd.Index, costs: UpgradeCosts) -> None:
        self._kind = kind
        self._buses = buses
        self._costs = costs
        self._net = steps.cases[0].net
        self._max_mvar = MAX_SIZE_PER_PEAK * max(case.peak_mva for case in steps.cases)
        self._topologies = [
            _Topology(grids, demand_mva, grids.most_frequent.nodes_of(buses))
            for grids, demand_mva in steps.on_each_topology({})
        ]

    def assets(self, size_factor: float = 1.0) -> list[Asset]:
        """One for each chosen bus, enlarged by the factor. None at all if none can hold."""
        sizes_mvar = self._sizes_mvar() * size_factor
        return [
            _asset(self._net, self._costs, self._kind, int(bus), _rounded_up(size_mvar))
            for bus, size_mvar in zip(self._buses, sizes_mvar, strict=True)
            if size_mvar
        ]

    def _sizes_mvar(self) -> Floats:
        """By candidate."""
        sizes_mvar: Floats = np.zeros(len(self._buses))
        holding_mvar = sizes_mvar
        is_offered = np.zeros(len(self._buses), bool)
        injected: list[Floats] = [
            np.zeros((len(each.grids), len(self._buses))) for each in self._topologies
        ]
        trials = [each.trial(mvar) for each, mvar in zip(self._topologies, injected, strict=True)]
        for iteration in range(MAX_ITERATIONS if len(self._buses) else 0):
            limits = [
                topology.linearised(trial, mvar)
                for topology, trial, mvar in zip(self._topologies, trials, injected, strict=True)
            ]
            if iteration == ITERATIONS_WITH_FREE_SITES:
                is_offered = sizes_mvar > 0
            elif iteration < ITERATIONS_WITH_FREE_SITES:
                is_offered |= _most_effective(limits, len(self._buses))
            solution = self._solve(limits, np.flatnonzero(is_offered))
            if solution is None:
                break
            change_mvar = np.abs(solution[0] - sizes_mvar).sum()
            sizes_mvar, injected = solution
            trials, injected = self._trials(sizes_mvar, injected, trials)
            if all(trial.holds for trial in trials):
                holding_mvar = sizes_mvar
                if change_mvar <= SETTLED_SHARE * sizes_mvar.sum():
                    break
        return holding_mvar

    def _trials(
        self, sizes_mvar: Floats, injected: list[Floats], earlier: list[Trial]
    ) -> tuple[list[Trial], list[Floats]]:
        """The power flow of a solution, and its injection. A capacitor's follows the voltage."""
        if self._kind == STATCOM:
            return list(map(_Topology.trial, self._topologies, injected)), injected
        trials = earlier
        for _ in range(CAPACITOR_PASSES):
            injected = [
                sizes_mvar * topology.vm_squared(trial)
                for topology, trial in zip(self._topologies, trials, strict=True)
            ]
            trials = list(map(_Topology.trial, self._topologies, injected))
        return trials, injected

    def _solve(
        self, limits: list[list[_LinearLimits]], offered: Ints
    ) -> tuple[Floats, list[Floats]] | None:
        """The sizes by candidate, and for each topology a STATCOM's injection. None if none holds.

        The program counts in shares of the largest size.
        """
        program = IntegerProgram()
        sizes = program.add_bounded_variables(len(offered), upper=1)
        is_built = program.add_bounded_variables(len(offered), upper=1, integer=True)
        program.require_nonnegative(0, (1, is_built), (-1, sizes))
        largest_cost = 1e3 * self._max_mvar * getattr(self._costs, PRICE_NAME[self._kind])
        cost_scale = largest_cost + self._costs.compensation_per_site or 1.0
        size_cost = max(largest_cost / cost_scale, TOKEN_COST_SHARE)
        program.add_cost(size_cost, sizes)
        program.add_cost(self._costs.compensation_per_site / cost_scale, is_built)

        outputs = []  # for each topology: direction by step by offered bus
        for topology, linear_limits in zip(self._topologies, limits, strict=True):
            if self._kind == STATCOM:
                output = program.add_bounded_variables(2, len(topology.grids), len(offered))
                program.require_nonnegative(0, (1, sizes), (-1, output[0]), (-1, output[1]))
                program.add_cost(TOKEN_COST_SHARE * size_cost / len(topology.grids), output)
                outputs.append(output)
            for each in linear_limits:
                rows = program.require_nonnegative(-each.excess - MARGIN_TOLERANCES)[:, None]
                relief = -each.per_mvar[:, offered] * self._max_mvar
                if self._kind == STATCOM:
                    program.add_to_rows(rows, relief, output[0, each.steps])
                    program.add_to_rows(rows, -relief, output[1, each.steps])
                else:
                    program.add_to_rows(rows, relief * each.vm_squared[:, offered], sizes)

        values = program.solve(
            absolute_gap=0, relative_gap=RELATIVE_GAP, max_nodes=MAX_NODES, presolve=True
        ).values
        if values is None:
            return None
        # Candidate by offered bus. The solver's tolerance may leave a trace at an unused one.
        to_mvar = (
            np.eye(len(self._buses))[:, offered] * self._max_mvar * (values[sizes] > UNUSED_SHARE)
        )
        injected = [(values[output[0]] - values[output[1]]) @ to_mvar.T for output in outputs]
        return to_mvar @ values[sizes], injected


def statcom_ratings_mva(assets: tuple[Asset, ...]) -> pd.Series:
    """By label in `net.sgen`: the rating of each STATCOM among these."""
    ratings = {
        label: value
        for asset in assets
        for (element, label, column), value in asset.changes.items()
        if (element, column) == ("sgen", "sn_mva")
    }
    return pd.Series(ratings, dtype=float)


def _most_effective(limits: list[list[_LinearLimits]], candidate_count: int) -> Bools:
    """By candidate: whether it is among the best for a violated limit, or for all together."""
    is_chosen = np.full(candidate_count, candidate_count <= MAX_OFFERED_BUSES)
    for present, *_ in filter(None, limits):
        effect = np.abs(present.per_mvar[present.excess > 0])  # row by candidate
        relative = effect / np.maximum(effect.max(axis=1, keepdims=True), np.finfo(float).tiny)
        scores = np.vstack([relative, relative.sum(axis=0)])
        is_chosen[np.argsort(-scores, axis=1, kind="stable")[:, :BUSES_PER_LIMIT]] = True
    return is_chosen


def _rounded_up(size_mvar: float) -> float:
    decimals = SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(size_mvar))
    return round(math.ceil(size_mvar * 10**decimals) / 10**decimals, decimals)


def _asset(net: pandapowerNet, costs: UpgradeCosts, kind: str, bus: int, size_mvar: float) -> Asset:
    """A capacitor bank is a shunt. A STATCOM is an sgen without active power."""
    values: dict[str, object] = {"bus": bus, "p_mw": 0.0, "name": f"{kind} at bus {bus}"}
    if kind == STATCOM:
        element = "sgen"
        values |= {"type": kind, "sn_mva": size_mvar}
        values |= {"min_q_mvar": -size_mvar, "max_q_mvar": size_mvar}
    else:
        element = "shunt"
        values |= {"q_mvar": -size_mvar}
    # Each bus has a label of its own, so that the choices of different years fit together.
    first_free_label = int(net[element].index.max()) + 1 if len(net[element]) else 0
    label = first_free_label + net.bus.index.get_loc(bus)

    size_kvar = 1e3 * size_mvar
    return Asset(
        measure=COMPENSATION,
        kind=kind,
        element="bus",
        label=bus,
        size=size_mvar,
        capital=size_kvar * getattr(costs, PRICE_NAME[kind]) + costs.compensation_per_site,
        lifetime_years=costs.compensation_lifetime_years,
        changes={(element, label, column): value for column, value in values.items()},
        action=f"build a {kind} of {format_number(size_kvar)} kvar at bus {{}}",
        setting=f"{format_number(size_kvar)} kvar",
        price_names=(PRICE_NAME[kind], "compensation_per_site"),
    )
