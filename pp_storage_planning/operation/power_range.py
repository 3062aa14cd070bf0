"""The powers with which one battery holds the linearised limits, step by step.

In the plane of P and Q, a voltage limit allows one side of a line, and a current limit an ellipse.
The inverter allows a circle. What all of them allow at one step is convex.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pp_storage_planning.arrays import Bools, Floats, Ints
from pp_storage_planning.formulations.storage import reactive_headroom_mvar
from pp_storage_planning.operation.linearisation import LimitRows

BISECTIONS = 22  # these find an end of the interval to a millionth of the rating
PROBE_SHARE = 1e-7  # of the rating: a small move, to see in which direction the limits ease
MIN_EFFECT = 1e-9  # MW per Mvar: keeps a limit that Q cannot move from dividing by zero


class _Lines(NamedTuple):
    """Limits that require `per_mw` · P + `per_mvar` · Q <= `room_mw`. Arrays are by row."""

    step: Ints
    per_mw: Floats
    per_mvar: Floats
    room_mw: Floats


class _Ellipses(NamedTuple):
    """Limits that require |Q − `centre_mvar` − `tilt` · P|² <= `aspect`² (P − `left_mw`)
    (`right_mw` − P). Arrays are by row.
    """

    step: Ints
    centre_mvar: Floats
    tilt: Floats
    aspect: Floats
    left_mw: Floats
    right_mw: Floats


Rows = TypeVar("Rows", _Lines, _Ellipses)


class PowerRange:
    """What the limits and the rating allow at each step."""

    def __init__(
        self, lines: _Lines, ellipses: _Ellipses, step_count: int, sn_mva: float, max_q_mvar: float
    ) -> None:
        self._lines = lines
        self._ellipses = ellipses
        self._step_count = step_count
        self.sn_mva = sn_mva
        self._max_q_mvar = max_q_mvar

    @classmethod
    def of(
        cls, rows: LimitRows, node: int, step_count: int, sn_mva: float, *, reactive_power: bool
    ) -> PowerRange:
        """For a battery at `node`."""
        max_q_mvar = sn_mva if reactive_power else 0.0
        return cls(_lines_of(rows, node), _ellipses_of(rows, node), step_count, sn_mva, max_q_mvar)

    def reactive_mvar(self, p_mw: Floats) -> tuple[Floats, Floats]:
        """By step: the least and the most Q at this P. If they cross, P is not allowed."""
        within_rating_mvar = reactive_headroom_mvar(self.sn_mva, p_mw)
        max_q_mvar = np.minimum(within_rating_mvar, self._max_q_mvar)
        min_q_mvar = -max_q_mvar

        lines = self._lines
        border_mvar = (lines.room_mw - lines.per_mw * p_mw[lines.step]) / lines.per_mvar
        np.minimum.at(max_q_mvar, lines.step, np.where(lines.per_mvar > 0, border_mvar, np.inf))
        np.maximum.at(min_q_mvar, lines.step, np.where(lines.per_mvar < 0, border_mvar, -np.inf))

        ellipses = self._ellipses
        row_p_mw = p_mw[ellipses.step]
        centre_mvar = ellipses.centre_mvar + ellipses.tilt * row_p_mw
        chord_squared = (row_p_mw - ellipses.left_mw) * (ellipses.right_mw - row_p_mw)
        half_height_mvar = ellipses.aspect * np.sqrt(np.maximum(chord_squared, 0))
        np.minimum.at(max_q_mvar, ellipses.step, centre_mvar + half_height_mvar)
        np.maximum.at(min_q_mvar, ellipses.step, centre_mvar - half_height_mvar)
        return min_q_mvar, max_q_mvar

    @cached_property
    def active_mw(self) -> tuple[Floats, Floats]:
        """By step: the least and the most P for which some Q is allowed. NaN if there is none."""
        ellipses = self._ellipses
        leftmost_mw = np.full(self._step_count, -self.sn_mva)
        rightmost_mw = np.full(self._step_count, self.sn_mva)
        np.maximum.at(leftmost_mw, ellipses.step, ellipses.left_mw)
        np.minimum.at(rightmost_mw, ellipses.step, ellipses.right_mw)
        min_p_mw = self._first_allowed_mw(leftmost_mw, rightmost_mw)
        max_p_mw = self._first_allowed_mw(rightmost_mw, leftmost_mw)
        is_empty = ~((leftmost_mw <= rightmost_mw) & (min_p_mw <= max_p_mw))
        return np.where(is_empty, np.nan, min_p_mw), np.where(is_empty, np.nan, max_p_mw)

    def _first_allowed_mw(self, start_mw: Floats, stop_mw: Floats) -> Floats:
        """By step: the first P on the way from start to stop that is allowed, or NaN."""
        must_search = self._shortfall_mvar(start_mw) > 0
        searched = self._at_steps(must_search)
        too_early_mw = start_mw[must_search]
        late_enough_mw = stop_mw[must_search]
        probe_mw = PROBE_SHARE * (late_enough_mw - too_early_mw)
        for _ in range(BISECTIONS):
            # The shortfall is convex in P, so where it is falling, what is allowed lies ahead.
            middle_mw = (too_early_mw + late_enough_mw) / 2
            shortfall_mvar = searched._shortfall_mvar(middle_mw)
            is_falling = searched._shortfall_mvar(middle_mw + probe_mw) < shortfall_mvar
            is_too_early = (shortfall_mvar > 0) & is_falling
            too_early_mw = np.where(is_too_early, middle_mw, too_early_mw)
            late_enough_mw = np.where(is_too_early, late_enough_mw, middle_mw)
        first_mw = start_mw.copy()
        is_allowed = searched._shortfall_mvar(late_enough_mw) <= 0
        first_mw[must_search] = np.where(is_allowed, late_enough_mw, np.nan)
        return first_mw

    def _shortfall_mvar(self, p_mw: Floats) -> Floats:
        min_q_mvar, max_q_mvar = self.reactive_mvar(p_mw)
        return min_q_mvar - max_q_mvar

    def _at_steps(self, is_kept: Bools) -> PowerRange:
        return PowerRange(
            _rows_at_steps(self._lines, is_kept),
            _rows_at_steps(self._ellipses, is_kept),
            step_count=int(is_kept.sum()),
            sn_mva=self.sn_mva,
            max_q_mvar=self._max_q_mvar,
        )


def _rows_at_steps(rows: Rows, is_kept: Bools) -> Rows:
    """The rows of the kept steps, which are numbered anew."""
    fields: list[Any] = [field[is_kept[rows.step]] for field in rows]
    kept = type(rows)(*fields)
    new_number = np.cumsum(is_kept) - 1
    return kept._replace(step=new_number[kept.step])


def _lines_of(rows: LimitRows, node: int) -> _Lines:
    is_line = ~rows.is_current
    gradient = rows.gradient[is_line, node]
    per_mvar = np.where(np.abs(gradient.imag) < MIN_EFFECT, MIN_EFFECT, gradient.imag)
    return _Lines(rows.step[is_line], gradient.real, per_mvar, -rows.need_mw[is_line])


def _ellipses_of(rows: LimitRows, node: int) -> _Ellipses:
    """A current is |at_rest + per_mw · P + per_mvar · Q|, with complex coefficients."""
    is_current = rows.is_current
    along = rows.gradient[is_current, node]
    across = rows.across_gradient[:, node]
    at_rest_mw = rows.value_mw[is_current] + 1j * rows.across_mw
    per_mw = along.real + 1j * across.real
    per_mvar = along.imag + 1j * across.imag
    # A current that the battery hardly moves gets an ellipse that is as good as a line or a plane.
    is_still = np.abs((per_mw * np.conj(per_mvar)).imag) < MIN_EFFECT**2
    per_mw = np.where(is_still, MIN_EFFECT, per_mw)
    per_mvar = np.where(is_still, 1j * MIN_EFFECT, per_mvar)

    # Counted in Mvar, the real part of the current moves with Q and the imaginary part does not.
    at_rest_mvar = at_rest_mw / per_mvar
    mvar_per_mw = per_mw / per_mvar
    aspect = np.abs(mvar_per_mw.imag)
    middle_mw = -at_rest_mvar.imag / mvar_per_mw.imag
    half_width_mw = rows.bound_mw[is_current] / np.abs(per_mvar) / aspect
    return _Ellipses(
        step=rows.step[is_current],
        centre_mvar=-at_rest_mvar.real,
        tilt=-mvar_per_mw.real,
        aspect=aspect,
        left_mw=middle_mw - half_width_mw,
        right_mw=middle_mw + half_width_mw,
    )
