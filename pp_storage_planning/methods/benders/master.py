"""The integer problems, (12) in the paper: sites, sizes and switch states, and the states with the least losses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.formulations import storage
from pp_storage_planning.formulations.reconfiguration import LinDistFlow, add_radial_states
from pp_storage_planning.grid.switching import SwitchableGrid
from pp_storage_planning.methods.benders.days import Day
from pp_storage_planning.methods.benders.subproblem import on_nodes
from pp_storage_planning.methods.site_rules import SiteRules, add_site_variables
from pp_storage_planning.operation.timeline import CLOSED
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.solving.master_problem import Cut, MasterProblem
from pp_storage_planning.study.study import Study

SWITCH_DISTANCE = 0.002  # of the stake
STEP_HOURS = 2
MISSED_LOSSES = 100  # for missing a limit by all of it, as a multiple of the usual losses
LOSS_GAP, LOSS_NODES = 0.01, 50


@dataclass(frozen=True)
class Layout:
    """A point holds each candidate's rating, capacity and use, and then each season's closed lines."""

    rules: SiteRules
    grid: SwitchableGrid
    seasons: int
    present_value: float  # of the batteries, for each unit of their yearly cost

    @property
    def length(self) -> int:
        return 3 * self._sites + self.seasons * len(self.grid)

    @property
    def cost_per_mw(self) -> float:
        return self.present_value * self.rules.cost_per_mw

    @cached_property
    def largest(self) -> Floats:
        most_mva = self.rules.max_sn_mva
        most_mwh = np.minimum(most_mva * self.rules.durations.longest, self.rules.max_e_mwh)
        return self.point(
            np.array([most_mva, most_mwh]), np.ones((self.seasons, len(self.grid)), bool)
        )

    def point(self, sizes: Floats, closed: Bools) -> Floats:
        return np.concatenate([sizes.ravel() / self.rules.unit_mw, sizes[0] > 0, closed.ravel()])

    def sizes(self, point: Floats) -> Floats:
        """MVA and MWh by candidate."""
        return point[: 2 * self._sites].reshape(2, -1) * self.rules.unit_mw

    def closed(self, point: Floats) -> Bools:
        return point[3 * self._sites :].reshape(self.seasons, -1) > 0.5

    def slope(self, per_size: Floats, season: int, per_closed: Floats) -> Floats:
        by_season = np.zeros((self.seasons, len(self.grid)))
        by_season[season, : len(per_closed)] = per_closed
        return np.concatenate(
            [per_size.ravel() * self.rules.unit_mw, np.zeros(self._sites), by_season.ravel()]
        )

    def some_site(self, among: Bools) -> Cut:
        """At least one of these candidates must be used."""
        return Cut(
            None,
            1.0,
            np.pad(-1.0 * among, (2 * self._sites, self.length - 3 * self._sites)),
            is_combinatorial=True,
        )

    def tidy(self, point: Floats) -> Floats:
        """Within the rules exactly, and without sites that hold nothing."""
        sizes, sites = (
            np.zeros((2, self._sites)),
            np.flatnonzero(point[2 * self._sites : 3 * self._sites]),
        )
        sizes[:, sites] = self.rules.exact_sizes(sites, *self.sizes(point)[:, sites])
        tidied = self.point(sizes, self.closed(point))
        return point if np.allclose(tidied, point, rtol=1e-13, atol=0) else tidied

    def master(self, floors: list[Cut]) -> MasterProblem:
        program, stake = IntegerProgram(), self.present_value * self.rules.cost_scale
        sites = np.concatenate(add_site_variables(program, self.rules))  # (12.f) to (12.h), (12.k)
        states = np.concatenate(
            [add_radial_states(program, self.grid) for _ in range(self.seasons)]
        )
        costs = np.pad(
            np.repeat(self.present_value * self.rules.variable_costs, self._sites), (0, len(states))
        )
        positions = np.arange(self.length)
        return MasterProblem(
            program=program,
            point_variables=np.concatenate([sites, states]),
            direct_costs=costs,
            distance_weights=np.where(positions < len(sites), costs, SWITCH_DISTANCE * stake),
            restrictions=[
                positions[2 * self._sites :],
                *[positions[len(sites) :]] * bool(len(states)),
            ],
            initial_cuts=floors,
            cost_scale=stake / 10,
        )

    @property
    def _sites(self) -> int:
        return len(self.rules.max_sn_mva)


def least_loss_states(
    study: Study, grid: SwitchableGrid, day: Day, sizes: Floats, seconds: float
) -> Bools | None:
    """(12.b), (12.d) and (12.e): the closed lines that best hold the limits on `day`, and then lose least."""
    base, program, built = study.main_case.peak_mva, IntegerProgram(), sizes[0] > 0
    stride = max(
        each
        for each in range(1, max(int(STEP_HOURS / day.hours), 1) + 1)
        if len(day.demand) % each == 0
    )
    demand = (
        on_nodes(day.demand, grid.meshed.node_count).reshape(-1, stride, grid.meshed.node_count)
        / base
    )
    demand = demand[np.arange(len(demand)), np.abs(demand.sum(axis=2)).argmax(axis=1)]
    closed = add_radial_states(program, grid)
    flow = LinDistFlow(program, grid, closed, demand, base)

    once, (rating, capacity) = (
        np.ones(len(demand)),
        (variables := program.add_variables(2, built.sum())),
    )
    program.fix(variables, sizes[:, built] / base)
    chain = storage.Intervals(
        once * stride * day.hours, once, np.zeros(len(once), int), np.array([CLOSED])
    )
    batteries = storage.add_batteries(
        program,
        study.options.battery,
        chain,
        rating,
        capacity,
        np.zeros((len(once), len(rating)), int),
    )
    storage.add_end_conditions(program, chain, batteries)
    program.add_to_rows(
        flow.balance_rows[..., study.candidates.to_numpy()[built]],
        1,
        np.array([batteries.p_mw, batteries.q_mvar]),
    )

    program.add_cost(
        flow.resistance_pu / flow.resistance_pu.mean() if flow.resistance_pu.any() else 1,
        flow.apparent_squared,
    )
    program.add_cost(MISSED_LOSSES * len(flow.resistance_pu) ** 0.5, flow.limit_slack)
    values = program.solve(
        absolute_gap=0,
        relative_gap=LOSS_GAP,
        max_nodes=LOSS_NODES,
        time_limit_s=seconds,
        is_small=False,
    ).values
    return None if values is None else values[closed] > 0.5
