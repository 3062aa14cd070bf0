"""Small mixed-integer linear problems, by HiGHS."""

from __future__ import annotations

from dataclasses import dataclass

import highspy
import numpy as np
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Floats

# On problems of a few hundred variables, presolve, restarts and sub-searches cost several times what they save.
OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 2,
}


@dataclass(frozen=True)
class IntegerResult:
    values: Floats | None  # None if no solution was found
    cost: float
    bound: float  # infinite if there is no solution


def solve_integer(
    cost: Floats, matrix: sp.csr_array, least: Floats, lower: Floats, is_binary: Bools, *, gap: float, nodes: int
) -> IntegerResult:
    """Minimise cost · x with matrix · x >= least and x >= lower, to within an absolute `gap` or for so many `nodes`."""
    highs, columns = highspy.Highs(), np.arange(len(cost))
    for name, value in {**OPTIONS, "mip_abs_gap": gap, "mip_rel_gap": 0.0, "mip_max_nodes": nodes}.items():
        highs.setOptionValue(name, value)
    highs.addVars(len(cost), lower, np.where(is_binary, 1, np.inf))
    highs.changeColsCost(len(cost), columns, cost)
    highs.changeColsIntegrality(len(cost), columns, is_binary.astype(np.uint8))
    highs.addRows(
        len(least), least, np.full(len(least), np.inf), matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    )
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible):
        return IntegerResult(None, np.inf, np.inf)
    is_sound = status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kSolutionLimit)
    bound = info.mip_dual_bound if is_sound else -np.inf
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return IntegerResult(None, np.inf, bound)
    return IntegerResult(np.array(highs.getSolution().col_value), info.objective_function_value, bound)
