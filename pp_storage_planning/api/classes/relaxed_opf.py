"""The model that `relaxed_opf` returns."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import cvxpy as cp

from pp_storage_planning.api.classes.opf_solution import OpfSolution
from pp_storage_planning.errors import warn_caller
from pp_storage_planning.optimal_flow.costs import OpfCosts
from pp_storage_planning.optimal_flow.expressions import NEW_STORAGE, bus_voltages, element_tables
from pp_storage_planning.optimal_flow.model import OpfModel
from pp_storage_planning.optimal_flow.optimum import find_optimum
from pp_storage_planning.optimal_flow.tables import Table
from pp_storage_planning.optimal_flow.user_problem import (
    check_variables,
    checked_constraints,
    checked_objective,
)
from pp_storage_planning.solving.parallel import single_threaded_blas
from pp_storage_planning.wording import for_console, format_count, listing

PRICES_IGNORED = (
    "The prices are not in the default objective, since the net has costs of its own. "
    "To use them, empty net.poly_cost and net.pwl_cost, or pass opf.energy_cost in your objective."
)
SIZES_WITHOUT_COST = (
    "The objective has no cost for the sizes of the new batteries, so they may be larger than "
    "needed. Add opf.new_storage_cost to it."
)
CURTAILMENT_WITHOUT_COST = (
    "Economics allows curtailment or lost load, but the objective has no cost for it. "
    "Add opf.curtailment_cost to it."
)


class RelaxedOpf:
    """A convex optimal power flow, as CVXPY expressions and constraints.

    An expression is a vector by step, in pandapower's units and with its signs. Those of single
    elements are looked up by label, as in `opf.line.p_from_mw[4]`.

    Attributes:
        formulation: Its name.
        steps: The index of the profiles.
        step_hours: The length of a step.
        losses_mw: The active losses of all branches.
        import_mw, import_mvar: What all slacks feed in together.
        vm_squared: By bus: the square of its voltage in per unit.
        line, trafo, trafo3w, impedance, switch: The powers at each side, named as in their result
            tables, and `pl_mw`. The first three have `loading_squared`, which is 1 at 100 %.
        ext_grid, gen, sgen, load, storage: `p_mw` and `q_mvar` of those that are dispatched. A
            storage also has `energy_mwh`, at the end of each step.
        new_storage: By bus: the same as for a storage, and the sizes `sn_mva` and `max_e_mwh`.
        constraints: The model's own.
        notes: What was assumed, repaired or left out.
    """

    def __init__(self, model: OpfModel) -> None:
        self._model = model
        self._tables = tables = element_tables(model)
        self._costs = OpfCosts(model, tables)
        self.formulation = model.formulation
        self.steps = model.given.horizon.index
        self.step_hours = model.given.horizon.step_hours
        self.losses_mw = model.losses_mw
        self.import_mw = model.import_mw
        self.import_mvar = model.import_mvar
        self.vm_squared = bus_voltages(model)
        self.line = Table(tables["line"])
        self.trafo = Table(tables["trafo"])
        self.trafo3w = Table(tables["trafo3w"])
        self.impedance = Table(tables["impedance"])
        self.switch = Table(tables["switch"])
        self.ext_grid = Table(tables["ext_grid"])
        self.gen = Table(tables["gen"])
        self.sgen = Table(tables["sgen"])
        self.load = Table(tables["load"])
        self.storage = Table(tables["storage"])
        self.new_storage = Table(tables[NEW_STORAGE])
        self.constraints = list(model.constraints)
        self.notes = [*model.given.notes, *self._costs.notes()]

    @property
    def cost(self) -> cp.Expression:
        """The default objective, over the horizon.

        It has the net's `poly_cost` and `pwl_cost`, or without them `energy_cost`. To that come
        `new_storage_cost`, and `curtailment_cost`.
        """
        return self._costs.total

    @property
    def energy_cost(self) -> cp.Expression:
        """The bill for the import over the horizon. An export earns the same price."""
        return self._costs.energy

    @property
    def new_storage_cost(self) -> cp.Expression:
        """The horizon's share of the yearly cost of the new batteries' sizes, and their wear."""
        return self._costs.new_storage

    @property
    def curtailment_cost(self) -> cp.Expression:
        """The cost of the curtailment and the lost load that `Economics` allows."""
        return self._costs.curtailment

    def solve(
        self, objective: cp.Expression | None = None, constraints: Iterable[cp.Constraint] = ()
    ) -> OpfSolution:
        """Minimise, and check the solution by AC power flow. It can be called again with others.

        Afterwards each expression has its `value`, and each constraint its `dual_value`.

        Args:
            objective: A convex scalar expression. By default `cost`.
            constraints: Those that apply in this solve, besides the model's own.

        Raises:
            InputError: If the objective or a constraint cannot be used.
            PlanningError: If the problem has no solution. It says what is in the way.

        Warns:
            PlanningWarning: If the solution is not exact, or if the objective lacks the given
                prices, or a cost for new batteries or for curtailment.
        """
        minimised = self.cost if objective is None else checked_objective(objective)
        own_ids = {constraint.id for constraint in self._model.constraints}
        listed = checked_constraints(self.constraints, "opf.constraints")
        own = [each for each in listed.values() if each.id in own_ids]
        users = {name: each for name, each in listed.items() if each.id not in own_ids}
        users |= checked_constraints(constraints, "constraints")
        check_variables(minimised, users, self._variable_ids, self._model.given.solver)

        with single_threaded_blas():
            optimum = find_optimum(self._model, minimised, own, users)
        doubts = self._doubts(minimised, is_default=objective is None)
        solution = OpfSolution(self._model, self._tables, optimum, [*doubts, *self.notes])
        if not solution.is_exact:
            warn_caller(optimum.check.verdict)
        for doubt in doubts:
            warn_caller(doubt)
        return solution

    def __repr__(self) -> str:
        steps = format_count(len(self.steps), "step")
        buses = format_count(len(self.vm_squared.labels), "bus", "buses")
        dispatched = [
            format_count(len(self._tables[element]["p_mw"].labels), element)
            for element in ("ext_grid", "gen", "sgen", "load", "storage")
            if len(self._tables[element]["p_mw"].labels)
        ]
        if len(self.new_storage.p_mw.labels):
            dispatched.append(
                format_count(len(self.new_storage.p_mw.labels), "new battery", "new batteries")
            )
        lines = [
            f"Relaxed OPF, formulation={self.formulation!r}: {buses}, {steps} of "
            f"{self.step_hours:g} h.",
            f"It dispatches {listing(dispatched)}.",
            *(f"- {note}" for note in self.notes),
        ]
        return for_console("\n".join(lines))

    @cached_property
    def _variable_ids(self) -> set[int]:
        return {variable.id for each in self._model.constraints for variable in each.variables()}

    def _doubts(self, objective: cp.Expression, *, is_default: bool) -> list[str]:
        doubts = []
        if is_default and self._costs.ignores_prices:
            doubts.append(PRICES_IGNORED)
        siting = self._model.given.options.siting
        are_sizes_bounded = any((siting.max_sn_mva, siting.max_e_mwh, siting.budget))
        if _lacks(objective, self.new_storage_cost) and not are_sizes_bounded:
            doubts.append(SIZES_WITHOUT_COST)
        if _lacks(objective, self.curtailment_cost):
            doubts.append(CURTAILMENT_WITHOUT_COST)
        return doubts


def _lacks(objective: cp.Expression, cost: cp.Expression) -> bool:
    """Say whether a cost has variables, of which the objective has none."""
    ids = {variable.id for variable in cost.variables()}
    return bool(ids) and ids.isdisjoint(variable.id for variable in objective.variables())
