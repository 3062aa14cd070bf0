"""The problem of one day for given sizes and switch states, (13) in the paper, and its slopes (14)."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats
from pp_storage_planning.formulations.augmented_flow import AugmentedFlow, SwitchedFlow
from pp_storage_planning.formulations.daily_storage import DailyBatteries
from pp_storage_planning.formulations.edge_cones import cones
from pp_storage_planning.formulations.storage import Intervals, duration_range_hours
from pp_storage_planning.formulations.stored_value import daily_earnings_bound
from pp_storage_planning.grid.switching import SwitchableGrid
from pp_storage_planning.methods.benders.days import Day
from pp_storage_planning.methods.benders.settings import Settings
from pp_storage_planning.operation.timeline import CLOSED, LEAST_LOSS_PRICE
from pp_storage_planning.solving.models import CompiledModel, ModelSolution, Terms
from pp_storage_planning.solving.solvers import CVXPY_LOCK, SolverError
from pp_storage_planning.study.study import Study

MISSED_PRICE = 300  # per MVA and hour, as a multiple of the dearest other cost
MISSED_ALONE = 10.0  # its cost where there is no other; sets the solver's accuracy


@dataclass(frozen=True)
class DaySolution:
    """`value` is the day's cost, or for a day without prices the MVA that are missing, added up over its intervals."""

    value: float
    least_value: float  # that of the dual solution, which a cut must start from
    per_size: Floats  # its slopes: per MVA and per MWh, by candidate
    per_closed: Floats  # by switchable line, if those may be partly closed
    missed_mva: Floats  # by node
    costs: dict[str, float]
    draw: Complexes  # of the batteries, interval by node
    vm_pu: Floats
    gap_mva: float  # the most that the relaxation lost beyond its flows


class Subproblem:
    """For days like `day`, with the lines `closed` as given, or else partly closed as each solve says.

    Any node may be given power from nowhere, at a price far above all others, so that there is always a solution.
    """

    def __init__(
        self, study: Study, settings: Settings, grid: SwitchableGrid, closed: Bools | None, day: Day
    ) -> None:
        self._study, self._settings, self._base = study, settings, study.main_case.peak_mva
        self._weight_base = settings.base_mva or study.main_case.peak_mva
        self._shape = len(day.demand), grid.meshed.node_count
        with CVXPY_LOCK:
            constraints = self._add_devices(day.hours)
            if closed is None:
                self._flow: AugmentedFlow = SwitchedFlow(
                    grid.with_detached_lines(), grid.edges, self._drawn, self._base
                )
            else:
                self._flow = AugmentedFlow(grid.with_line_states(closed), *self._drawn, self._base)
            constraints += [*self._flow.equations, *self._flow.limits]  # (13.h)
            self._model = CompiledModel(
                constraints + (self._add_objective() if day.prices is not None else [])
            )

    def solve(self, day: Day, sizes: Floats, closed: Floats) -> DaySolution:
        """`sizes` are MVA and MWh by candidate."""
        base, batteries, is_built = self._base, self._batteries, sizes[0] > 0
        demand = on_nodes(day.demand, self._shape[1]) / base
        fixed: Terms = [*zip(self._demand, (demand.real, demand.imag, demand.real), strict=True)]
        fixed += [
            *batteries.fixed_values(is_built),
            (self._apparent_squared, np.where(is_built, np.nan, 0)),
        ]
        fixed += [
            (batteries.rating_pu, sizes[0] / base),
            (batteries.capacity_pu, sizes[1] / base),
        ]  # (13.j), (13.k)
        switches = [self._flow.closed] if isinstance(self._flow, SwitchedFlow) else []
        fixed += [(variable, closed) for variable in switches]
        costs, unit = self._costs(day)
        scaled = [
            (variable, np.divide(cost, unit))
            for terms in costs.values()
            for variable, cost in terms
        ]
        solution = self._solved(fixed, scaled, strictly_first=day.prices is not None)

        prices = [
            unit / base * solution.marginal_cost(variable)[:, self._nodes]
            for variable in self._demand
        ]
        per_size = (
            unit
            / base
            * np.array(
                [
                    solution.marginal_cost(batteries.rating_pu),
                    solution.marginal_cost(batteries.capacity_pu),
                ]
            )
        )
        if not is_built.all():
            # The duals of a battery of no size are arbitrary, so its slopes come from the prices at its bus.
            p, q, least = (price[:, ~is_built] for price in prices)
            per_size[:, ~is_built] = -earnings(self._study, day, p + 1j * q, least, sizes)
        per_closed = unit * np.array([solution.marginal_cost(each) for each in switches]).ravel()
        parts, draw = (
            {name: solution.total_cost(terms) for name, terms in costs.items()},
            np.zeros(self._shape, complex),
        )
        draw[:, self._nodes] = (
            batteries.solved_power_pu(solution)
            + self._resistance * solution[self._apparent_squared]
        )
        return DaySolution(
            value=sum(parts.values()),
            least_value=unit * solution.dual_objective,
            per_size=per_size,
            per_closed=per_closed,
            missed_mva=np.hypot(*(solution[part] for part in self._missed[1:])).sum(axis=0) * base,
            costs=parts,
            draw=np.asarray(draw * base, complex),
            vm_pu=np.sqrt(np.maximum(solution[self._flow.voltage_squared], 0)),
            gap_mva=np.nan if switches else float(self._flow.gap(solution).max()) * base,
        )

    def _solved(self, fixed: Terms, costs: Terms, *, strictly_first: bool) -> ModelSolution:
        """Without power from nowhere if that can be done, since its high price magnifies the solver's tolerance."""
        solver, solution = self._study.solver, None
        if strictly_first:
            with suppress(SolverError):
                solution = self._model.solve(
                    solver, [*fixed, *((part, 0) for part in self._missed)], costs
                )
        if (solution := solution or self._model.solve(solver, fixed, costs)) is None:
            raise SolverError(
                "No power at any bus holds the limits. Check the slack's voltage and the taps."
            )
        return solution

    def _add_devices(self, hours: float) -> list[cp.Constraint]:
        study, self._nodes = self._study, self._study.candidates.to_numpy()
        self._demand = [
            cp.Variable(self._shape) for _ in range(3)
        ]  # P, Q, and P for the lossless flows
        self._batteries = batteries = DailyBatteries(
            study.options.battery, self._shape[0], len(self._nodes), hours
        )  # (6)
        self._apparent_squared = squared = cp.Variable(batteries.q_pu.shape)
        self._resistance = self._settings.battery_resistance_pu * self._base / self._weight_base
        self._missed = _, missed_p, missed_q = [cp.Variable(self._shape) for _ in range(3)]
        to_nodes = sp.eye_array(self._shape[1], format="csr")[self._nodes]
        self._drawn = (
            self._demand[0] + missed_p + (batteries.p_pu + self._resistance * squared) @ to_nodes,
            self._demand[1] + missed_q + batteries.q_pu @ to_nodes,
            self._demand[2] + missed_p + batteries.lossless_p_pu @ to_nodes,
        )
        losses = cones(squared + 1, 2 * batteries.p_pu, 2 * batteries.q_pu, squared - 1)  # (6.f)
        return [
            *batteries.constraints,
            losses if self._resistance else squared == 0,
            cones(*self._missed),
        ]

    def _add_objective(self) -> list[cp.Constraint]:
        settings, flow = self._settings, self._flow
        self._bought, self._lost = cp.Variable(self._shape[0]), cp.Variable(self._shape[0])
        constraints = [
            self._bought == cp.sum(self._drawn[2], axis=1),
            self._bought + self._lost == cp.sum(flow.import_p_pu, axis=1),
        ]
        self._penalties: dict[str, tuple[cp.Variable, float]] = {}  # with their cost for an hour
        if settings.voltage_weight and len(nodes := self._study.main_case.grid.bus_nodes):
            beyond, rows = flow.voltage_outside_band(
                nodes, settings.preferred_min_vm_pu, settings.preferred_max_vm_pu
            )
            self._penalties["voltage"], constraints = (
                (beyond, settings.voltage_weight * self._weight_base),
                constraints + rows,
            )
        if settings.congestion_weight and flow.loading_squared is not None:
            beyond, rows = flow.excess_current(settings.congestion_percent / 100)
            weight = settings.congestion_weight * self._base**2 / self._weight_base
            self._penalties["congestion"], constraints = (beyond, weight), constraints + rows
        return constraints

    def _costs(self, day: Day) -> tuple[dict[str, Terms], float]:
        """(13.a), and the unit in which the solver sees it."""
        base = self._base
        if day.prices is None:
            return {"missed": [(self._missed[0], base)]}, base / MISSED_ALONE
        energy = [
            (self._bought, day.prices * base),
            (self._lost, loss_prices(self._study, day) * base),
        ]
        hourly: dict[str, Terms] = {
            "energy": [*energy],
            **{name: [term] for name, term in self._penalties.items()},
        }
        usual = max(
            [
                self._study.main_case.price_scale * base,
                *(weight / 10 for _, weight in self._penalties.values()),
            ]
        )
        hourly["missed"] = [
            (self._missed[0], MISSED_PRICE * max(usual, np.abs(day.prices).max() * base / 10))
        ]
        return {
            name: [(variable, np.multiply(cost, day.hours)) for variable, cost in terms]
            for name, terms in hourly.items()
        }, usual


def loss_prices(study: Study, day: Day) -> Floats:
    """The relaxation is only exact if losses cost something."""
    assert day.prices is not None
    return np.maximum(day.prices, LEAST_LOSS_PRICE * study.main_case.price_scale)


def earnings(
    study: Study, day: Day, prices: Complexes, least_prices: Floats, like: Floats
) -> Floats:
    """The most that a battery earns per MVA and per MWh, at `prices` on its power and `least_prices` on its `least_p`.

    The bound is tight for a battery with the duration of the sizes `like`.
    """
    battery, once = study.options.battery, np.ones(len(prices))
    toll = least_prices * (1 - 1 / (battery.charge_efficiency * battery.discharge_efficiency))
    chain = Intervals(once * day.hours, once, np.zeros(len(once), int), np.array([CLOSED]), toll)
    hours = (
        like[1].sum() / like[0].sum()
        if like[0].any()
        else np.clip(3, *duration_range_hours(battery))
    )
    return np.array(daily_earnings_bound(battery, chain, prices + least_prices, hours))


def on_nodes(by_node: np.ndarray, count: int) -> np.ndarray:
    """For another state of the switches. Only the open line ends differ, which come last and draw nothing."""
    return np.pad(by_node[:, :count], ((0, 0), (0, max(count - by_node.shape[1], 0))))
