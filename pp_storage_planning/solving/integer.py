"""Mixed-integer linear problems, by HiGHS."""

from __future__ import annotations

from dataclasses import dataclass, replace

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.solving.program import CONE, CONE_SIZE, ZERO, Program

# On problems of a few hundred variables, presolve, restarts and sub-searches cost several times what they save.
OPTIONS = {
    "presolve": "off",
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 2,
}
POLYGON_SIDES = 12
FRACTIONAL, COUNTING_ROUNDS = 1e-6, 3
MOST_PROBED, NARROW_RANGE, PROBING_MARGIN = 600, 30, 0.01  # each probed count takes a linear solve
PRIMAL_SIMPLEX = 4
EMPTY = (
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kUnboundedOrInfeasible,
    highspy.HighsModelStatus.kObjectiveBound,
)
SOUND = (
    highspy.HighsModelStatus.kOptimal,
    highspy.HighsModelStatus.kSolutionLimit,
    highspy.HighsModelStatus.kTimeLimit,
)


@dataclass(frozen=True)
class IntegerResult:
    values: Floats | None  # None if no solution was found
    cost: float
    bound: float  # infinite if there is no solution


class IntegerProgram(Program):
    """Cones count as the polygons around them."""

    def __init__(self) -> None:
        super().__init__()
        self._bounds: list[tuple[Ints, ArrayLike, ArrayLike]] = []
        self._whole: list[Ints] = []
        self._counts: list[Ints] = []

    def bounded(
        self, *shape: int, least: ArrayLike = 0, most: ArrayLike = np.inf, whole: bool = False
    ) -> Ints:
        variables = self.variables(*shape)
        self._bounds.append((variables, least, most))
        self._whole += [variables] * whole
        return variables

    def counts(self, *shape: int) -> Ints:
        """Whole numbers of a wide range, most of them 0. Those of a column count as whole once one is fractional."""
        self._counts.append(variables := self.bounded(*shape))
        return variables

    def solve(
        self,
        *,
        gap: float,
        nodes: int,
        seconds: float = np.inf,
        relative_gap: float = 0.0,
        small: bool = True,
        cutoff: float = np.inf,
        presolve: bool = False,
    ) -> IntegerResult:
        """To within an absolute `gap`, or for so many `nodes` or `seconds`. Nothing above `cutoff` is looked for."""
        limits = {
            "mip_abs_gap": gap,
            "mip_rel_gap": relative_gap,
            "mip_max_nodes": nodes,
            "time_limit": float(seconds),
        }
        options = {
            **(OPTIONS if small else {}),
            **({"presolve": "on"} if presolve or self._counts else {}),
            **limits,
        }
        options["objective_bound"], program = float(cutoff), self._probed(cutoff)
        # HiGHS spends time on each integer in proportion to its range, even on those that stay 0.
        whole, done = list(program._whole), 0
        while fractional := program._fractional(result := program._solve(options, whole)):
            whole, done = whole + fractional, done + 1
            if (
                done == COUNTING_ROUNDS
                and (narrowed := program._narrowed(result, options)).cost < cutoff
            ):
                result = replace(narrowed, bound=result.bound)
                break
        return replace(result, bound=min(result.bound, cutoff))

    def relaxed(self) -> IntegerResult:
        """With nothing held to whole numbers."""
        return self._solve({"presolve": "off"}, [])

    def _probed(self, cutoff: float) -> IntegerProgram:
        """With each count held to the most that the relaxation allows below `cutoff`, and whole if that is little."""
        if np.isinf(cutoff) or not 0 < sum(each.size for each in self._counts) <= MOST_PROBED:
            return self
        counts, count = np.concatenate(self._counts, axis=None), self._variable_count
        highs, most = (
            self._model({"presolve": "off", "simplex_strategy": PRIMAL_SIMPLEX}),
            np.full(len(counts), np.inf),
        )
        highs.addRow(-np.inf, cutoff, count, np.arange(count), self.costs)
        for position, variable in enumerate(counts):
            highs.changeColCost(variable, -1)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                break
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                most[position] = np.floor(PROBING_MARGIN - highs.getObjectiveValue())
                highs.changeColBounds(variable, 0, most[position])
            highs.changeColCost(variable, 0)
        probed = self.copy()
        probed._bounds.append((counts, 0, most))
        probed._whole.append(counts[most <= NARROW_RANGE])
        return probed

    def _narrowed(self, relaxed: IntegerResult, options: dict[str, object]) -> IntegerResult:
        """Whole counts, but only where the `relaxed` solution has any."""
        assert relaxed.values is not None
        narrowed, counts = self.copy(), np.concatenate(self._counts, axis=None)
        narrowed.fix(counts[relaxed.values[counts] < FRACTIONAL], 0)
        return narrowed._solve(options, [*self._whole, counts])

    def _fractional(self, result: IntegerResult) -> list[Ints]:
        if result.values is None:
            return []
        apart = np.abs(result.values - result.values.round()) > FRACTIONAL
        return [each[..., apart[each].any(axis=0)] for each in self._counts if apart[each].any()]

    def _solve(self, options: dict[str, object], whole: list[Ints]) -> IntegerResult:
        highs, count = self._model(options), self._variable_count
        fixed, (lower, upper), is_whole = (
            self._fixed_values(),
            self._ranges(),
            np.zeros(count, bool),
        )
        for variables in whole:
            is_whole[variables] = np.isnan(fixed[variables])
        highs.changeColsCost(count, np.arange(count), self.costs)
        highs.changeColsIntegrality(count, np.arange(count), is_whole.astype(np.uint8))
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in EMPTY:
            return IntegerResult(None, np.inf, np.inf)
        if is_whole.any():
            bound = info.mip_dual_bound if status in SOUND else -np.inf
        else:
            bound = (
                info.objective_function_value
                if status == highspy.HighsModelStatus.kOptimal
                else -np.inf
            )
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return IntegerResult(None, np.inf, bound)
        values = np.clip(highs.getSolution().col_value, lower, upper)
        return IntegerResult(
            np.where(is_whole, values.round(), values), info.objective_function_value, bound
        )

    def _model(self, options: dict[str, object]) -> highspy.Highs:
        """The variables and rows, without costs or whole numbers."""
        highs = highspy.Highs()
        for name, value in {"output_flag": False, **options}.items():
            highs.setOptionValue(name, value)
        highs.addVars(self._variable_count, *self._ranges())
        matrix, least, most = self._linear_rows()
        highs.addRows(
            len(least), least, most, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        return highs

    def _ranges(self) -> tuple[Floats, Floats]:
        fixed = self._fixed_values()
        lower, upper = np.full(len(fixed), -np.inf), np.full(len(fixed), np.inf)
        for variables, least, most in self._bounds:
            lower[variables], upper[variables] = least, most
        return np.where(np.isnan(fixed), lower, fixed), np.where(np.isnan(fixed), upper, fixed)

    def _linear_rows(self) -> tuple[sp.csr_array, Floats, Floats]:
        kinds, angles = (
            np.concatenate(self._kinds),
            np.linspace(0, 2 * np.pi, POLYGON_SIDES, endpoint=False),
        )
        sides = np.column_stack([np.ones(POLYGON_SIDES), np.cos(angles), np.sin(angles)]).round(12)
        rows, in_cone = sp.eye_array(self._row_count, format="csr"), kinds == CONE
        polygons = sp.kron(sp.eye_array(in_cone.sum() // CONE_SIZE), sides) @ rows[in_cone]
        mix = sp.vstack([rows[~in_cone], polygons], format="csr")
        least = -(mix @ np.concatenate(self._constants))
        is_equal = np.pad(kinds[~in_cone] == ZERO, (0, polygons.shape[0]))
        matrix = sp.csr_array(mix @ self._terms.matrix(self._row_count, self._variable_count))
        return matrix, least, np.where(is_equal, least, np.inf)
