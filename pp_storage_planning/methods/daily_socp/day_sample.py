"""Which days of a long horizon must be sized, for a quantile of all of them.

A quantile depends on the sizes of the days next to it. Of every other day, it only matters on which
side it lies. So a day is left out if the most similar days that were sized all lie on the same
side, in rating and in capacity, at every bus. So are the last days in doubt, once they could hardly
move the quantile whichever of their similar days they resemble.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.methods.daily_socp.daily_inputs import DailyInputs
from pp_storage_planning.scenarios.critical_steps import critical_days
from pp_storage_planning.scenarios.typical_days import representatives

FEW_DAYS = 60  # on a horizon of up to so many days, every day is sized
TYPICAL_DAY_COUNT = 16
NEIGHBOUR_COUNT = 3  # the similar days that must agree
SETTLED_SHARE = 0.03  # of the cost of all sizes: a quantile that is this certain needs no more days
NOISE_SHARE = 1e-9  # a figure that varies less is the same on all days
DAYS_PER_ROUND = 12  # each round settles many more days than it sizes


class DaySample:
    """Tells which days are alike. Days are given by their numbers.

    Attributes:
        first_days: The days on which the buses are chosen: all, or the typical and the critical.
    """

    def __init__(self, inputs: DailyInputs) -> None:
        settings = inputs.settings
        self._quantile = settings.quantile
        self._size_costs_pu = inputs.size_costs_pu
        self._features = _features(inputs)
        # Any day may set the smallest or the largest size.
        if settings.all_days or len(inputs.days) <= FEW_DAYS or settings.quantile in (0, 1):
            self.first_days = list(range(len(inputs.days)))
        else:
            typical = representatives(self._features, TYPICAL_DAY_COUNT)
            self.first_days = sorted({*typical, *critical_days(inputs.case, inputs.days)})

    @property
    def is_complete(self) -> bool:
        """Whether `first_days` are all the days."""
        return len(self.first_days) == len(self._features)

    def stand_ins(self, sized_days: Collection[int]) -> Ints:
        """Return by day the most similar of `sized_days`. Each of those stands for itself."""
        stand_ins = self._most_similar(sized_days, count=1).ravel()
        stand_ins[list(sized_days)] = list(sized_days)
        return stand_ins

    def next_days(
        self, sized_days: Collection[int], sn_mva: pd.DataFrame, e_mwh: pd.DataFrame
    ) -> list[int]:
        """Return some more days that may lie on either side of the quantile, if there are any.

        The ratings and the capacities are day by bus, for all days.
        """
        # Counted in money, the two can stand side by side.
        rating_cost_pu, capacity_cost_pu = self._size_costs_pu
        sizes = pd.concat([rating_cost_pu * sn_mva, capacity_cost_pu * e_mwh], axis=1)
        neighbours = self._most_similar(sized_days, NEIGHBOUR_COUNT)
        neighbours[list(sized_days)] = np.array(list(sized_days))[:, None]
        similar_sizes = sizes.to_numpy()[neighbours]  # day by neighbour by column
        smallest = pd.DataFrame(similar_sizes.min(axis=1))  # day by column
        largest = pd.DataFrame(similar_sizes.max(axis=1))
        lowest_quantile = smallest.quantile(self._quantile)  # by column
        highest_quantile = largest.quantile(self._quantile)
        is_open = highest_quantile - lowest_quantile > SETTLED_SHARE * highest_quantile.sum()

        at_quantile = sizes.quantile(self._quantile).to_numpy()
        is_on_both_sides = (smallest <= at_quantile) & (largest >= at_quantile) & (largest > 0)
        lacks_solution = smallest.isna().any(axis=1)  # by day: on some similar day
        is_in_doubt = ((is_on_both_sides & is_open).any(axis=1) | lacks_solution).to_numpy(
            copy=True
        )
        is_in_doubt[list(sized_days)] = False

        days = np.flatnonzero(is_in_doubt)
        stride = max(len(days) // DAYS_PER_ROUND, 1)
        return days[::stride].tolist()

    def _most_similar(self, sized_days: Collection[int], count: int) -> Ints:
        """Return the `count` most similar of `sized_days`, day by rank."""
        days = np.array(sorted(sized_days))
        ranks = list(range(1, min(count, len(days)) + 1))
        _, positions = KDTree(self._features[days]).query(self._features, k=ranks)
        return days[positions]


def _features(inputs: DailyInputs) -> Floats:
    """Return the figures of the base case that a day's sizes follow, day by figure.

    Each is divided by its standard deviation.
    """
    steps = inputs.days.steps.reshape(len(inputs.days), -1)  # day by step
    base_case = inputs.case.without_batteries
    exchange_mw = np.nan_to_num(base_case.import_mw)[steps]
    import_mw = np.maximum(exchange_mw, 0)
    export_mw = np.maximum(-exchange_mw, 0)
    severity = base_case.severity[steps]
    prices = inputs.prices[steps]
    features = np.column_stack(
        [
            *(power_mw.mean(axis=1) for power_mw in (import_mw, export_mw)),
            *(power_mw.max(axis=1) for power_mw in (import_mw, export_mw)),
            *((prices * power_mw).mean(axis=1) for power_mw in (import_mw, export_mw)),
            np.minimum(import_mw.mean(axis=1), export_mw.mean(axis=1)),  # what could be stored
            severity.mean(axis=1),
            severity.max(axis=1),
            base_case.unsolved[steps].mean(axis=1),
            prices.mean(axis=1),
            prices.std(axis=1),
        ]
    )
    deviation = features.std(axis=0)
    varies = deviation > NOISE_SHARE * np.abs(features).max(axis=0)
    return features * np.divide(1, deviation, out=np.zeros(len(deviation)), where=varies)
