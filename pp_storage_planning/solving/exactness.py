"""Makes a relaxation exact, by the penalty convex-concave procedure.

A relaxation can get rid of power that physics would keep: in invented losses, or by charging and discharging at once.
Each such gap has a convex upper bound that is tight at the last solution. Pricing that bound, and solving again,
closes the gap at a local optimum of the true problem (Lipp and Boyd, Optimization and Engineering 17, 2016).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pp_storage_planning.arrays import Floats
from pp_storage_planning.solving.models import ModelSolution, Terms

EXACT = 1e-4  # of the base power
TIE_BREAK = 3e-3  # a token weight, as a share of what a unit of losses costs
GROWTH = 8
MAX_RAISES = 5
MAX_SOLVES = 12
SETTLED = 1e-4  # of the cost


class Relaxed(Protocol):
    def gap(self, solution: ModelSolution) -> Floats:
        """Per step."""

    def gap_bound(self, weight: Floats, near: ModelSolution | None) -> Terms:
        """A linear upper bound on weight · gap, which is tight at `near`."""


@dataclass(frozen=True)
class Restored:
    solution: ModelSolution
    cost: float  # without any penalty
    first_cost: float
    first_gap: float  # the largest at any step
    gap: float

    @property
    def is_exact(self) -> bool:
        return self.gap <= EXACT

    @property
    def was_exact(self) -> bool:
        return self.first_gap <= EXACT


def solve_exactly(
    solve: Callable[[Terms], ModelSolution | None],
    costs: Terms,
    parts: Sequence[Relaxed],
    first_weights: Floats,
    worth: float,
    most_solves: int = MAX_SOLVES,
) -> Restored | None:
    """None if even the relaxation has no solution.

    `first_weights`, part by step, price the gaps from the start. A token weight settles the cases where a gap
    neither costs nor gains. `worth` is about what it could gain to get rid of a unit of power.
    """
    raises, result = np.zeros(first_weights.shape, int), None
    for solves in range(1, most_solves + 1):
        weights = np.where(raises > 0, worth * GROWTH ** (raises - 1.0), first_weights)
        near = None if result is None else result.solution
        penalty = [
            term
            for part, weight in zip(parts, weights, strict=True)
            for term in part.gap_bound(weight, near)
        ]
        if (solution := solve([*costs, *penalty])) is None:
            break
        cost, gaps = solution.total(costs), np.array([part.gap(solution) for part in parts])
        gap = float(gaps.sum(axis=0).max())
        first = (cost, gap) if result is None else (result.first_cost, result.first_gap)
        result = Restored(solution, cost, *first, gap)
        # A penalty bends the solution, by about its own share where it is dear, and by the square where it is a token.
        share = solution.total(penalty) / max(abs(cost), 1e-9)
        if result.is_exact and share ** (1 if raises.any() else 2) <= SETTLED:
            break
        if not result.is_exact:
            raises += gaps > EXACT / len(parts) / 3
            # What is priced out in one way, or at one step, would only move to the next.
            raises = np.maximum(raises, raises.any(axis=0) | (solves > 1))
            if raises.max() > MAX_RAISES:
                break
    return result
