"""Reads the tap changers of a net, with the admittances that pandapower gives each position."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandapower import pandapowerNet
from scipy.interpolate import make_interp_spline

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.grid.convert import transformer_admittances
from pp_storage_planning.grid.power_flow.limits import LimitTable
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.taps import TapChangers

SPLINE_DEGREE = 3  # between whole positions, where a continuous controller may stop


def branch_of(grid: Grid, element: str) -> pd.Series:
    """The number of each energised line or transformer among the branches, by its label."""
    numbers = np.flatnonzero(np.array(grid.branches.element) == element)
    return pd.Series(numbers, grid.branches.label[numbers])


def table_positions(trafos: pd.DataFrame) -> pd.Series:
    """Where each tap stands. One without a position is at neutral."""
    return trafos.tap_pos.astype(float).fillna(trafos.tap_neutral.astype(float)).fillna(0.0)


def read_tap_changers(net: pandapowerNet, grid: Grid, labels: Ints) -> TapChangers:
    """The tap changers of the energised transformers with these `labels`."""
    trafos = net.trafo.loc[labels]
    in_table = table_positions(trafos).to_numpy()
    tap_min = trafos.tap_min.astype(float).to_numpy()
    tap_max = trafos.tap_max.astype(float).to_numpy()
    sampled = [_sampled_positions(*row) for row in zip(in_table, tap_min, tap_max, strict=True)]

    curves = []
    table_admittances = []
    for position, positions, admittances in zip(
        in_table, sampled, _admittances_at(net, labels, sampled), strict=True
    ):
        table_admittance = admittances[positions == position][0]
        degree = min(SPLINE_DEGREE, len(positions) - 1)
        curves.append(make_interp_spline(positions, admittances - table_admittance, degree))
        table_admittances.append(table_admittance)

    ends = grid.branches.ends[branch_of(grid, "trafo")[labels]]
    return TapChangers(
        labels=np.asarray(labels),
        table_positions=in_table,
        min_positions=tap_min,
        max_positions=tap_max,
        ends=ends,
        admittance_curves=tuple(curves),
        loading_factors=_loading_factors(
            net, grid.limits, labels, ends, np.array(table_admittances)
        ),
        node_count=grid.node_count,
    )


def _sampled_positions(table_position: float, tap_min: float, tap_max: float) -> Floats:
    """Every whole position in the tap's range, and that of the table wherever it lies."""
    known = [table_position, tap_min, tap_max]
    whole_positions = np.arange(np.floor(np.nanmin(known)), np.ceil(np.nanmax(known)) + 1)
    return np.union1d(whole_positions, table_position)


def _admittances_at(net: pandapowerNet, labels: Ints, positions: list[Floats]) -> list[Complexes]:
    """For each transformer: its admittance matrix, as position by end by end."""
    counts = [len(of_trafo) for of_trafo in positions]
    admittances = transformer_admittances(net, np.repeat(labels, counts), np.concatenate(positions))
    return np.split(admittances, np.cumsum(counts)[:-1])


def _loading_factors(
    net: pandapowerNet, limits: LimitTable, labels: Ints, ends: Ints, table_admittances: Complexes
) -> sp.csr_array:
    """100 / the rated current in pu, with a row for each limit and a column for each end.

    A loading limit's row of the measurement matrix is that factor times the end's row of the
    transformer's admittance matrix. So dividing by the end's own admittance recovers the factor.
    A rated switch on that end has such a row too.
    """
    rows = limits.rows
    factors = sp.lil_array((len(limits), ends.size))
    for column, (trafo, end) in enumerate(np.ndindex(ends.shape)):
        node = ends[trafo, end]
        is_its_switch = (net.switch.et == "t") & (net.switch.element == labels[trafo])
        of_trafo = (rows.element == "trafo") & (rows["index"] == labels[trafo])
        of_switch = (rows.element == "switch") & rows["index"].isin(net.switch.index[is_its_switch])
        for row in np.flatnonzero((of_trafo | of_switch) & (rows.node == node)):
            own_admittance_pu = table_admittances[trafo, end, end]
            factors[row, column] = abs(limits.measurement_matrix[row, node] / own_admittance_pu)
    return sp.csr_array(factors)
