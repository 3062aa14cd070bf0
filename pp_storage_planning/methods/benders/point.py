"""The point x that the master decides, and the sizes and slopes that go into it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools, Floats
from pp_storage_planning.grid.switching import SwitchableGrid
from pp_storage_planning.methods.site_rules import SiteRules

ROUNDING_NOISE = 1e-13  # relative: two points this close differ only by conversions of the unit


@dataclass(frozen=True, eq=False)
class Sizes:
    """The rating and the capacity at each candidate. Both are 0 where no battery is built."""

    sn_mva: Floats
    e_mwh: Floats

    @classmethod
    def zeros(cls, candidate_count: int) -> Sizes:
        return cls(np.zeros(candidate_count), np.zeros(candidate_count))

    @property
    def is_built(self) -> Bools:
        return self.sn_mva > 0

    def table(self, buses: pd.Index) -> pd.DataFrame:
        """Return `sn_mva` and `max_e_mwh` for those of the candidate `buses` that are built."""
        return pd.DataFrame({"sn_mva": self.sn_mva, "max_e_mwh": self.e_mwh}, buses)[self.is_built]

    def equals(self, other: Sizes) -> bool:
        return np.array_equal(self.sn_mva, other.sn_mva) and np.array_equal(self.e_mwh, other.e_mwh)

    def plus(self, other: Sizes, factor: float = 1.0) -> Sizes:
        """Return these sizes with `factor` times `other` added."""
        return Sizes(self.sn_mva + factor * other.sn_mva, self.e_mwh + factor * other.e_mwh)

    def at_least(self, other: Sizes) -> Sizes:
        """Return the larger rating and the larger capacity at each candidate."""
        return Sizes(np.maximum(self.sn_mva, other.sn_mva), np.maximum(self.e_mwh, other.e_mwh))

    def is_at_least(self, other: Sizes) -> bool:
        """Say whether no rating and no capacity is smaller than in `other`."""
        return bool((self.sn_mva >= other.sn_mva).all() and (self.e_mwh >= other.e_mwh).all())


@dataclass(frozen=True, eq=False)
class SizeSlopes:
    """How much a quantity rises for one MVA more and for one MWh more, at each candidate."""

    per_mva: Floats
    per_mwh: Floats

    def dot(self, sizes: Sizes) -> float:
        """Return the rise from no batteries to `sizes`."""
        rises = np.concatenate([self.per_mva * sizes.sn_mva, self.per_mwh * sizes.e_mwh])
        return float(rises.sum())

    def times(self, factor: float | Floats | Bools) -> SizeSlopes:
        """Return the slopes times a factor, which is one for all or one for each candidate."""
        return SizeSlopes(self.per_mva * factor, self.per_mwh * factor)


@dataclass(frozen=True)
class PointLayout:
    """Where each decision lies in the master's point, which is one flat array of four blocks.

        Block        Symbol   Axes                        Values
        ratings      s        by candidate                in `rules.unit_mw`; R in the paper
        capacities   s        by candidate                in hours of that unit; C in the paper
        sites        u        by candidate                1 if a battery is built, else 0
        lines        χ        season by switchable line   1 if the line is closed, else 0

    The slope of a cut has the same layout.
    """

    rules: SiteRules
    grid: SwitchableGrid
    season_count: int

    @property
    def candidate_count(self) -> int:
        return len(self.rules.max_sn_mva)

    @property
    def length(self) -> int:
        return self.line_positions.stop

    @property
    def rating_positions(self) -> slice:
        return slice(0, self.candidate_count)

    @property
    def capacity_positions(self) -> slice:
        return _block_after(self.rating_positions, self.candidate_count)

    @property
    def site_positions(self) -> slice:
        return _block_after(self.capacity_positions, self.candidate_count)

    @property
    def line_positions(self) -> slice:
        return _block_after(self.site_positions, self.season_count * len(self.grid))

    @cached_property
    def upper_bounds(self) -> Floats:
        """The largest value at each position of a point. The smallest is 0."""
        rules = self.rules
        max_e_mwh = np.minimum(rules.max_sn_mva * rules.durations.longest, rules.max_e_mwh)
        all_closed = np.ones((self.season_count, len(self.grid)), bool)
        return self.point(Sizes(rules.max_sn_mva, max_e_mwh), all_closed)

    def point(self, sizes: Sizes, is_closed: Bools) -> Floats:
        """Return the point with these sizes and states. `is_closed` is season by line."""
        unit_mw = self.rules.unit_mw
        return np.concatenate(
            [sizes.sn_mva / unit_mw, sizes.e_mwh / unit_mw, sizes.is_built, is_closed.ravel()]
        )

    def sizes(self, point: Floats) -> Sizes:
        return Sizes(
            sn_mva=point[self.rating_positions] * self.rules.unit_mw,
            e_mwh=point[self.capacity_positions] * self.rules.unit_mw,
        )

    def is_closed(self, point: Floats) -> Bools:
        """Return the switch states of a point, season by switchable line."""
        return point[self.line_positions].reshape(self.season_count, -1) > 0.5

    def exactly_within_rules(self, point: Floats) -> Floats:
        """Return `point` without the solver's tolerance, and without sites that hold nothing."""
        sites = np.flatnonzero(point[self.site_positions])
        proposed = self.sizes(point)
        sizes = Sizes.zeros(self.candidate_count)
        sizes.sn_mva[sites], sizes.e_mwh[sites] = self.rules.exact_sizes(
            sites, proposed.sn_mva[sites], proposed.e_mwh[sites]
        )
        exact_point = self.point(sizes, self.is_closed(point))
        # An exact point stays the same to the last bit, so that its days are not solved again.
        is_unchanged = np.allclose(exact_point, point, rtol=ROUNDING_NOISE, atol=0)
        return point if is_unchanged else exact_point

    def slope_in_sizes(self, size_slopes: SizeSlopes) -> Floats:
        """Return the slope of a cut that depends on the ratings and capacities only."""
        slope = np.zeros(self.length)
        slope[self.rating_positions] = size_slopes.per_mva * self.rules.unit_mw
        slope[self.capacity_positions] = size_slopes.per_mwh * self.rules.unit_mw
        return slope

    def slope_in_sites(self, per_site: Floats) -> Floats:
        """Return the slope of a cut that depends only on which candidates are built."""
        slope = np.zeros(self.length)
        slope[self.site_positions] = per_site
        return slope

    def slope_in_lines(self, season: int, per_closed_line: Floats) -> Floats:
        """Return the slope of a cut that depends only on which lines are closed in `season`."""
        by_season = np.zeros((self.season_count, len(self.grid)))
        by_season[season] = per_closed_line
        slope = np.zeros(self.length)
        slope[self.line_positions] = by_season.ravel()
        return slope


def _block_after(block: slice, length: int) -> slice:
    return slice(block.stop, block.stop + length)
