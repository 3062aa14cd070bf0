"""Voltage, loading and exchange limits as one table.

Each limit bounds a *reading*. For a bus that is its voltage in pu, and for the end of a branch its
current in percent of the rating. Both are the magnitude of a linear function of the complex
voltages. The reading of an exchange limit is the import or the export of all slacks in MW.

The *excess* of a reading is how far it lies beyond its limit, counted in tolerances. So all
kinds can be compared: 0 is on the limit, and anything above 1 is a violation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints

OVERVOLTAGE = "overvoltage"
UNDERVOLTAGE = "undervoltage"
OVERLOAD = "overload"
IMPORT = "import"
EXPORT = "export"
GRID_KINDS = (OVERVOLTAGE, UNDERVOLTAGE, OVERLOAD)
EXCHANGE_KINDS = (IMPORT, EXPORT)
KINDS = (*GRID_KINDS, *EXCHANGE_KINDS)
UNIT = {OVERVOLTAGE: "pu", UNDERVOLTAGE: "pu", OVERLOAD: "% points", IMPORT: "MW", EXPORT: "MW"}
WHOLE_NET = "net"  # the element of an exchange limit

TOLERANCE = {OVERVOLTAGE: 1e-5, UNDERVOLTAGE: 1e-5, OVERLOAD: 0.01}  # pu, or points of loading
EXCHANGE_TOLERANCE_SHARE = 1e-4  # of the limit, as for a loading
MIN_EXCHANGE_TOLERANCE_MW = 1e-5  # since the limit may be zero
# In tolerances. Rounding must not decide between equals, such as the two ends of an idle line.
TIE_EXCESS = 1e-3
LIMIT_KEY = ["kind_number", "element", "index", "end", "limit"]


def tolerance_of(kind: str, limit: float) -> float:
    """How far a reading may pass a limit of this kind and value, in the reading's unit."""
    if kind in EXCHANGE_KINDS:
        return max(EXCHANGE_TOLERANCE_SHARE * limit, MIN_EXCHANGE_TOLERANCE_MW)
    return TOLERANCE[kind]


def is_violation(excess: Floats) -> Bools:
    """Where an excess is more than the one tolerance that the verdict allows."""
    return excess > 1


@dataclass(frozen=True)
class LimitTable:
    """Two limits for each bus, one for each rated end of a branch, and any on the exchange.

    They are sorted by kind and element.

    Attributes:
        rows: For each limit its `kind`, the `element`, `index` and `name` in the net, the `limit`
            in pu, percent or MW, and the `node` at which it is read.
        measurement_matrix: Limit by node: turns the voltages into the phasor that each limit reads.
            The row of an exchange limit is empty.
        neighbours: Pairs of limits of one kind whose elements lie next to each other.
    """

    rows: pd.DataFrame
    measurement_matrix: sp.csr_array
    neighbours: Ints

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def bound(self) -> Floats:
        """By limit: its value, in pu, percent or MW."""
        return self.rows["limit"].to_numpy(float)

    @cached_property
    def scale(self) -> Floats:
        """By limit: the excess per unit of reading. It is negative for a lower limit."""
        kind = self.rows["kind"]
        sign = np.where(kind == UNDERVOLTAGE, -1.0, 1.0)
        tolerance = kind.map(TOLERANCE).to_numpy(float, copy=True)
        for row in np.flatnonzero(self.is_exchange):
            tolerance[row] = tolerance_of(kind.iloc[row], self.bound[row])
        return sign / tolerance

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """Those that every grid has, and then those of its exchange limits."""
        return (*GRID_KINDS, *self.rows["kind"][self.is_exchange].unique())

    @cached_property
    def tolerances(self) -> dict[str, float]:
        """For each of `kinds`: its tolerance, in the unit of its readings."""
        exchange = self.rows.loc[self.is_exchange, ["kind", "limit"]].to_numpy()
        return TOLERANCE | {kind: tolerance_of(kind, limit) for kind, limit in exchange}

    @cached_property
    def import_sign(self) -> Floats:
        """By limit: 1 if it reads the import, -1 if it reads the export, and otherwise 0."""
        kind = self.rows["kind"].to_numpy()
        return (kind == IMPORT).astype(float) - (kind == EXPORT)

    @cached_property
    def is_exchange(self) -> Bools:
        """By limit: whether it bounds the import or the export."""
        return self.import_sign != 0

    @cached_property
    def is_voltage(self) -> Bools:
        """By limit: whether it bounds a voltage."""
        return ~(self.is_current | self.is_exchange)

    @cached_property
    def is_current(self) -> Bools:
        """By limit: whether it bounds a loading."""
        return (self.rows["kind"] == OVERLOAD).to_numpy()

    @cached_property
    def is_lower_limit(self) -> Bools:
        """By limit: whether its reading must stay above it."""
        return self.scale < 0

    @cached_property
    def of_kind(self) -> dict[str, slice]:
        """The rows of each kind of limit."""
        slices = {}
        start = 0
        for kind in self.kinds:
            stop = start + int((self.rows["kind"] == kind).sum())
            slices[kind] = slice(start, stop)
            start = stop
        return slices

    @cached_property
    def element_starts(self) -> Ints:
        """The first row of each element and kind. The ends of a branch follow each other."""
        return np.flatnonzero(~self.rows.duplicated(["kind", "element", "index"]))

    def tightened(self, margin: float | Floats) -> Floats:
        """By limit: its value, moved `margin` tolerances to the safe side."""
        return self.bound - margin / self.scale

    def without_exchange(self) -> LimitTable:
        """The voltage and loading limits alone."""
        count = np.count_nonzero(~self.is_exchange)
        return LimitTable(self.rows[:count], self.measurement_matrix[:count], self.neighbours)

    def phasors(self, voltage_pu: Complexes) -> Complexes:
        """Step by limit: the complex values whose magnitudes are the `readings`."""
        return (self.measurement_matrix @ voltage_pu.T).T

    def readings(self, voltage_pu: Complexes) -> Floats:
        """Step by limit: voltages in pu and loadings in percent, with taps as in the tables.

        An exchange limit reads 0 here. `flows.limit_readings` gives all readings in any grid.
        """
        return np.abs(self.phasors(voltage_pu))

    def excess(self, readings: Floats) -> Floats:
        """Step by limit: how many tolerances each reading lies beyond its limit."""
        return (readings - self.bound) * self.scale

    def peaks(self, excess: Floats, above: float | Floats) -> Bools:
        """Step by limit: where the excess is `above` a threshold, and no neighbour's is higher.

        Holding these few limits mostly holds the rest as well.
        """
        is_peak = excess > above
        steps = np.flatnonzero(is_peak.any(axis=1))
        is_ever_above = np.asarray(is_peak.any(axis=0))
        first, second = self.neighbours[is_ever_above[self.neighbours].all(axis=1)].T
        if not len(first):
            return is_peak
        # These three are step by pair of neighbours.
        second_is_higher = excess[np.ix_(steps, first)] < excess[np.ix_(steps, second)] - TIE_EXCESS
        higher = np.where(second_is_higher, second, first)
        lower = np.where(second_is_higher, first, second)
        row, pair = np.nonzero(is_peak[steps[:, None], higher])
        is_peak[steps[row], lower[row, pair]] = False
        return is_peak


def shared_rows(tables: list[LimitTable]) -> tuple[pd.DataFrame, list[Ints], Ints]:
    """The rows of all tables, each once; the places of each table's rows; and the neighbours."""
    keyed_rows = [
        table.rows.assign(
            kind_number=table.rows["kind"].map(KINDS.index),
            end=table.rows.groupby(["kind", "element", "index"]).cumcount(),
        )
        for table in tables
    ]
    all_rows = pd.concat(keyed_rows).drop_duplicates(LIMIT_KEY)
    all_rows = all_rows.sort_values(LIMIT_KEY, ignore_index=True)
    all_keys = pd.MultiIndex.from_frame(all_rows[LIMIT_KEY])
    new_rows = [
        all_keys.get_indexer(pd.MultiIndex.from_frame(rows[LIMIT_KEY])) for rows in keyed_rows
    ]
    pairs = [rows[table.neighbours] for table, rows in zip(tables, new_rows, strict=True)]
    return all_rows[tables[0].rows.columns], new_rows, np.unique(np.vstack(pairs), axis=0)
