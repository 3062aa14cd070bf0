"""The daily sizes of a whole pass, and their quantiles."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.methods.daily_socp.daily_inputs import DailyInputs
from pp_storage_planning.methods.daily_socp.sizing_pass import DaySizes
from pp_storage_planning.methods.fitting import size_capital

SHOWN_QUANTILES = (0.5, 0.75, 0.9, 0.95, 0.99, 1.0)
SERVED_MARGIN = 1.001  # a daily size up to this many times the built one counts as served


class PassSizes:
    """The sizes that one pass found for every day of the horizon.

    Attributes:
        buses: The labels of the buses that could take a battery in this pass.
        days: The result of each day.
        sn_mva: Day by bus: the rating. It is NaN on days without a solution.
        e_mwh: Day by bus: the capacity, likewise.
    """

    def __init__(self, inputs: DailyInputs, buses: pd.Index, days: list[DaySizes]) -> None:
        self._inputs = inputs
        self.buses = buses
        self.days = days
        self.sn_mva = self._by_day_and_bus("sn_mva")
        self.e_mwh = self._by_day_and_bus("max_e_mwh")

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
        holds_limits = np.array([day.holds_limits for day in self.days])
        return table.assign(
            sn_mva=self.sn_mva.sum(axis=1, min_count=1),
            max_e_mwh=self.e_mwh.sum(axis=1, min_count=1),
            served=~self._is_unserved(built) & holds_limits,
        )

    def _is_unserved(self, sizes: pd.DataFrame) -> pd.Series:
        """Return whether each day asks for more than `sizes` at some bus."""
        served = sizes.reindex(self.sn_mva.columns, fill_value=0) * SERVED_MARGIN
        return ((self.sn_mva > served.sn_mva) | (self.e_mwh > served.max_e_mwh)).any(axis=1)

    def _by_day_and_bus(self, column: str) -> pd.DataFrame:
        values = np.full((len(self.days), len(self.buses)), np.nan)
        for number, day in enumerate(self.days):
            if day.has_solution:
                values[number] = day.sizes[column].reindex(self.buses, fill_value=0.0)
        return pd.DataFrame(
            values, index=self._inputs.days.labels, columns=self.buses.rename("bus")
        )
