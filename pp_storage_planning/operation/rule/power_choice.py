"""Chooses the batteries' powers at some steps, within their ratings and some rows of limits.

    minimise    Σ (P − wanted P)² / share  +  a trace of Σ Q² / rating

So reactive power goes first, and the batteries divide the active power in proportion to their
share and their effect.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.formulations.storage import reactive_headroom_mvar
from pp_storage_planning.operation.rule.batteries import Batteries, Range
from pp_storage_planning.solving.small_problems import SmallProblems, solve_side_by_side

REACTIVE_WEIGHT = 1e-5  # against 1 for active power
IDLE_SHARE = 1e-4  # of the rating: so small a power is only a trace of that weight, and is dropped
RATING_PENALTY = 1e7  # far above that of any limit


class Rows(NamedTuple):
    """Rows as in `SmallProblems`, but with the axis of (u, v) after that of the row."""

    offset: Floats
    slope: Floats
    curvature: Floats
    penalty: Floats


class PowerChoice:
    """The variables are the P of each battery and then its Q, each scaled to run from −1 to 1.

    Attributes:
        middle_mva: Step by site: the P + jQ that 0 stands for.
        half_width: Step by variable: the MW or Mvar that 1 adds.
    """

    def __init__(
        self, batteries: Batteries, allowed_mw: Range, allowed_mvar: Range, wanted_mw: Floats
    ) -> None:
        self._batteries = batteries
        self._allowed_mw = allowed_mw
        self._wanted_mw = wanted_mw
        middle_mw = (allowed_mw.low + allowed_mw.high) / 2
        middle_mvar = (allowed_mvar.low + allowed_mvar.high) / 2
        self.middle_mva = np.asarray(middle_mw + 1j * middle_mvar, complex)
        self.half_width = np.hstack([(high - low) / 2 for low, high in (allowed_mw, allowed_mvar)])

    def best_under(self, limit_rows: Rows, steps: Ints, share: Floats) -> Complexes:
        """Step by site: P + jQ.

        `steps` say to which step each row belongs, in rising order. `share` is step by site.
        """
        weight, cost = self._objective(share)
        rating_rows = self._rating_rows()
        x = np.clip(-cost / weight, -1, 1)
        row_counts = np.bincount(steps, minlength=len(x))
        first_rows = np.cumsum(row_counts) - row_counts
        for count in np.unique(row_counts[row_counts > 0]):
            group = np.flatnonzero(row_counts == count)
            rows = first_rows[group, None] + np.arange(count)
            offset, slope, curvature, penalty = (
                np.concatenate([of_limits[rows], of_ratings[group]], axis=1)
                for of_limits, of_ratings in zip(limit_rows, rating_rows, strict=True)
            )
            problems = SmallProblems(
                weight=weight[group],
                cost=cost[group],
                offset=np.ascontiguousarray(offset.swapaxes(1, 2)),
                slope=np.ascontiguousarray(slope.swapaxes(1, 2)),
                curvature=curvature,
                penalty=penalty,
            )
            x[group] = solve_side_by_side(problems)
        return self._power_mva(x)

    def _power_mva(self, x: Floats) -> Complexes:
        """Step by site: the powers that `x` stands for, strictly within their ranges."""
        sn_mva = self._batteries.sn_mva
        change_mw, change_mvar = np.hsplit(x * self.half_width, 2)
        p_mw = self._allowed_mw.clip(self.middle_mva.real + change_mw)
        q_mvar = self.middle_mva.imag + change_mvar
        found_mva = self._within_rating(p_mw, q_mvar)
        nearest_mva = self._within_rating(self._allowed_mw.clip(self._wanted_mw), q_mvar)
        # Q counts too, since the last trace of P before the rating takes much room from it.
        is_trace = np.abs(found_mva - nearest_mva) < IDLE_SHARE * sn_mva
        return np.where(is_trace, nearest_mva, found_mva)

    def _within_rating(self, p_mw: Floats, q_mvar: Floats) -> Complexes:
        max_q_mvar = reactive_headroom_mvar(self._batteries.sn_mva, p_mw)
        return p_mw + 1j * np.clip(q_mvar, -max_q_mvar, max_q_mvar)

    def _objective(self, share: Floats) -> tuple[Floats, Floats]:
        """The weights and costs, step by variable."""
        sn_mva = self._batteries.sn_mva
        # Both are scaled for the solver: the steepest slope of the objective is about 1.
        distance_mw = np.maximum(np.abs(self._wanted_mw), sn_mva)
        per_mw_squared = 1 / share / (distance_mw * sn_mva / share).max(axis=1, keepdims=True)
        cheapest = (per_mw_squared * distance_mw).min(axis=1, keepdims=True)
        per_square = np.hstack([per_mw_squared, REACTIVE_WEIGHT * cheapest / sn_mva])
        from_wanted = np.hstack([self.middle_mva.real - self._wanted_mw, self.middle_mva.imag])
        weight = per_square * self.half_width**2
        cost = per_square * from_wanted * self.half_width
        # A power without any range is fixed, and any weight will do for it.
        return np.where(weight > 0, weight, 1), cost

    def _rating_rows(self) -> Rows:
        """The circle of each inverter, step by site: ½ (p² + q² − 1), with u = p − 1 and v = q."""
        sn_mva = self._batteries.sn_mva
        step_count, site_count = self.middle_mva.shape
        sites = np.arange(site_count)
        middle = self.middle_mva / sn_mva
        slope = np.zeros((step_count, site_count, 2, 2 * site_count))
        for direction, half_width in enumerate(np.hsplit(self.half_width, 2)):
            slope[:, sites, direction, direction * site_count + sites] = half_width / sn_mva
        rows = Rows(
            offset=np.stack([middle.real - 1, middle.imag], axis=2),
            slope=slope,
            curvature=np.ones(middle.shape),
            penalty=np.full(middle.shape, RATING_PENALTY),
        )
        if self._batteries.technology.reactive_power:
            return rows
        return Rows(*(array[:, :0] for array in rows))  # the range of P is all that is asked
