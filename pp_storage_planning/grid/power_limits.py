"""The limits of sgens and gens that `runpp` enforces with `enforce_p_lims` and `enforce_q_lims`.

They bound the power in the table, before its `scaling`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Complexes, Floats, Ints

Curve = Callable[[Floats], Floats]  # from the active power in MW to a reactive one in Mvar


@dataclass(frozen=True, kw_only=True)
class PowerLimits:
    """The enforced limits of some rows of one table. Those that are not enforced are infinite.

    Attributes:
        p_range_mw: Row by (least, most).
        q_range_mvar: Row by (least, most).
        q_curves: For each row that has a capability curve: its least and its most reactive power.
    """

    p_range_mw: Floats
    q_range_mvar: Floats
    q_curves: dict[int, tuple[Curve, Curve]]

    @classmethod
    def of(cls, net: pandapowerNet, element: str) -> PowerLimits | None:
        """Those of `net.sgen` or `net.gen`, or None if the net enforces no limits."""
        enforces_p = bool(net.user_pf_options.get("enforce_p_lims"))
        enforces_q = bool(net.user_pf_options.get("enforce_q_lims"))
        if not (enforces_p or enforces_q):
            return None
        return cls.of_table(net, element, enforces_p=enforces_p, enforces_q=enforces_q)

    @classmethod
    def of_table(
        cls, net: pandapowerNet, element: str, *, enforces_p: bool = True, enforces_q: bool = True
    ) -> PowerLimits:
        """Those of any table with such columns, whatever the net's stored options say."""
        table = net[element]
        return cls(
            p_range_mw=_ranges(table, "p_mw", is_enforced=enforces_p),
            q_range_mvar=_ranges(table, "q_mvar", is_enforced=enforces_q),
            q_curves=_capability_curves(net, table) if enforces_q else {},
        )

    def of_rows(self, rows: Ints) -> PowerLimits:
        """The limits of only these rows."""
        curves = self.q_curves
        return PowerLimits(
            p_range_mw=self.p_range_mw[rows],
            q_range_mvar=self.q_range_mvar[rows],
            q_curves={new: curves[old] for new, old in enumerate(rows) if old in curves},
        )

    def clip(self, table_mva: Complexes) -> Complexes:
        """Step by row: the power within the limits."""
        q_mvar = np.clip(table_mva.imag, *self.q_range_at(table_mva.real))
        return self.clip_p(table_mva.real) + 1j * q_mvar

    def clip_p(self, p_mw: Floats) -> Floats:
        """Step by row: the active power within its limits."""
        return np.clip(p_mw, *self.p_range_mw.T)

    def q_range_at(self, p_mw: Floats) -> tuple[Floats, Floats]:
        """Step by row: the least and the most reactive power, at the table's active power."""
        min_q_mvar, max_q_mvar = (np.tile(bound, (len(p_mw), 1)) for bound in self.q_range_mvar.T)
        for row, (min_curve, max_curve) in self.q_curves.items():
            min_q_mvar[:, row] = min_curve(p_mw[:, row])
            max_q_mvar[:, row] = max_curve(p_mw[:, row])
        return min_q_mvar, max_q_mvar


def _ranges(table: pd.DataFrame, column: str, *, is_enforced: bool) -> Floats:
    unlimited = np.array([-np.inf, np.inf])
    ranges = table.reindex(columns=[f"min_{column}", f"max_{column}"]).astype(float).to_numpy()
    return np.where(np.isnan(ranges) | (not is_enforced), unlimited, ranges)


def _capability_curves(net: pandapowerNet, table: pd.DataFrame) -> dict[int, tuple[Curve, Curve]]:
    if "q_capability_characteristic" not in net or "reactive_capability_curve" not in table:
        return {}
    characteristics = net.q_capability_characteristic
    curves = {}
    for row in np.flatnonzero(table.reactive_capability_curve.isin([True])):
        curve = characteristics.loc[table.id_q_capability_characteristic.iloc[row]]
        curves[int(row)] = (curve.q_min_characteristic, curve.q_max_characteristic)
    return curves
