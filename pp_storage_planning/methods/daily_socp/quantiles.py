"""The daily sizes of a whole pass, and their quantiles."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pp_storage_planning.methods.daily_socp.daily_inputs import DailyInputs
from pp_storage_planning.methods.daily_socp.day_sample import DaySample
from pp_storage_planning.methods.daily_socp.sizing_pass import LEFT_OUT, DaySizes
from pp_storage_planning.methods.fitting import size_capital

SHOWN_QUANTILES = (0.5, 0.75, 0.9, 0.95, 0.99, 1.0)
SERVED_MARGIN = 1.001  # a daily size up to this many times the built one counts as served


class PassSizes:
    """The sizes that one pass found for every day of the horizon.

    Attributes:
        buses: The labels of the buses that could take a battery in this pass.
        days: The result of each day. One that was left out has the sizes of the most similar day.
        sn_mva: Day by bus: the rating. It is NaN on days without a solution.
        e_mwh: Day by bus: the capacity, likewise.
    """

    def __init__(
        self,
        inputs: DailyInputs,
        buses: pd.Index,
        sized_days: Mapping[int, DaySizes],
        sample: DaySample,
    ) -> None:
        self._inputs = inputs
        self.buses = buses
        self._stand_ins = sample.stand_ins(sized_days.keys())  # by day
        self._sized_days = sized_days
        self.days = [
            sized_days.get(day) or DaySizes(status=LEFT_OUT, sizes=sized_days[stand_in].sizes)
            for day, stand_in in enumerate(self._stand_ins)
        ]
        self.sn_mva, self.e_mwh = self._by_day_and_bus()

    def at_quantile(self, quantile: float) -> pd.DataFrame:
        """Return the quantile of each bus's daily sizes, for the buses where it is not zero."""
        sizes = pd.DataFrame(
            {"sn_mva": self.sn_mva.quantile(quantile), "max_e_mwh": self.e_mwh.quantile(quantile)}
        )
        return sizes[sizes.sn_mva > 0]

    def quantile_table(self) -> pd.DataFrame:
        """Return what each of some quantiles would build, and how many days it leaves unserved."""
        battery = self._inputs.study.options.battery
        quantiles = sorted({*SHOWN_QUANTILES, self._inputs.settings.quantile})
        rows = []
        for quantile in quantiles:
            sizes = self.at_quantile(quantile)
            totals = sizes.sum()
            capital = size_capital(battery, sizes).sum() + len(sizes) * battery.cost_per_site
            rows.append(
                {
                    "sites": len(sizes),
                    "sn_mva": totals.sn_mva,
                    "max_e_mwh": totals.max_e_mwh,
                    "capital": capital,
                    "days_unserved": int(self._is_unserved(sizes).sum()),
                }
            )
        return pd.DataFrame(rows, index=pd.Index(quantiles, name="quantile"))

    def day_table(self, built: pd.DataFrame) -> pd.DataFrame:
        """Return each day's result and total size, and whether the `built` sizes serve that day."""
        table = pd.DataFrame(
            {
                "status": [day.status for day in self.days],
                "objective": [day.objective for day in self.days],
                "first_gap_mva": [day.first_gap_mva for day in self.days],
                "gap_mva": [day.gap_mva for day in self.days],
            },
            index=self.sn_mva.index,
        )
        holds_limits = np.array([self._sized_days[day].holds_limits for day in self._stand_ins])
        return table.assign(
            sn_mva=self.sn_mva.sum(axis=1, min_count=1),
            max_e_mwh=self.e_mwh.sum(axis=1, min_count=1),
            served=~self._is_unserved(built) & holds_limits,
        )

    def _is_unserved(self, sizes: pd.DataFrame) -> pd.Series:
        """Return whether each day asks for more than `sizes` at some bus."""
        served = sizes.reindex(self.sn_mva.columns, fill_value=0) * SERVED_MARGIN
        return ((self.sn_mva > served.sn_mva) | (self.e_mwh > served.max_e_mwh)).any(axis=1)

    def _by_day_and_bus(self) -> list[pd.DataFrame]:
        """Return the ratings and the capacities."""
        sizes = np.full((len(self.days), len(self.buses), 2), np.nan)
        for number, day in self._sized_days.items():
            if day.has_solution:
                sizes[number] = 0
                sizes[number, self.buses.get_indexer(day.sizes.index)] = day.sizes.to_numpy()
        return [
            pd.DataFrame(values, index=self._inputs.days.labels, columns=self.buses.rename("bus"))
            for values in np.moveaxis(sizes[self._stand_ins], -1, 0)
        ]
