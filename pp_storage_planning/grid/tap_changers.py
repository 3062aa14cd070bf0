"""Adds moving taps to a grid, with the admittances that pandapower gives each position."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandapower import pandapowerNet
from scipy.interpolate import make_interp_spline

from pp_storage_planning.arrays import Ints
from pp_storage_planning.grid.convert import transformer_admittances
from pp_storage_planning.grid.power_flow.model import Grid, Taps


def branch_of(grid: Grid, element: str) -> pd.Series:
    """The number of each energised line or transformer among the branches, by its label."""
    places = np.flatnonzero(np.array(grid.branches.element) == element)
    return pd.Series(places, grid.branches.label[places])


def table_positions(trafos: pd.DataFrame) -> pd.Series:
    return trafos.tap_pos.astype(float).fillna(trafos.tap_neutral.astype(float)).fillna(0.0)


def with_tap_changers(grid: Grid, net: pandapowerNet, labels: Ints) -> Grid:
    trafos, now = net.trafo.loc[labels], table_positions(net.trafo.loc[labels])
    ranges = trafos[["tap_min", "tap_max"]].astype(float).assign(now=now)
    positions = [
        np.union1d(np.arange(np.floor(row.min()), np.ceil(row.max()) + 1), row.now)
        for _, row in ranges.iterrows()
    ]
    counts = [len(each) for each in positions]
    admittances = transformer_admittances(net, np.repeat(labels, counts), np.concatenate(positions))
    ends = grid.branches.ends[branch_of(grid, "trafo")[labels]]
    nodes = grid.node_count + np.arange(3 * len(labels)).reshape(-1, 3)
    grid = grid.padded(grid.node_count + nodes.size)
    admittance, meter, rows, curves = (
        sp.lil_array(grid.admittance),
        sp.lil_array(grid.limits.meter),
        grid.limits.rows,
        [],
    )
    for place, by_position in enumerate(np.split(admittances, np.cumsum(counts)[:-1])):
        present, (dial, *sources) = (
            by_position[positions[place] == now.iloc[place]][0],
            nodes[place],
        )
        scale, order = 2 * np.abs(present).max(), min(3, counts[place] - 1)
        curves.append(make_interp_spline(positions[place], (by_position - present) / scale, order))
        for side, (end, source) in enumerate(zip(ends[place], sources, strict=True)):
            admittance[end, [source, dial]] = scale, -scale
            for row in np.flatnonzero(
                (rows.element == "trafo") & (rows["index"] == labels[place]) & (rows.node == end)
            ):
                meter[row, [source, dial]] = np.array([scale, -scale]) * abs(
                    meter[row, end] / present[side, side]
                )
    return replace(
        grid,
        admittance=sp.csr_array(admittance),
        limits=replace(grid.limits, meter=sp.csr_array(meter)),
        taps=Taps(
            np.asarray(labels), now.to_numpy(), ends, nodes[:, 1:], nodes[:, 0], tuple(curves)
        ),
    )
