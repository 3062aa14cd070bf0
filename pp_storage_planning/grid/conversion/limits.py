"""Gathers the limits on voltages, on loadings and on the exchange in one table.

The first two kinds bound the magnitude of a linear function of the complex node voltages V:

    vm_pu           = |V[node]|
    loading_percent = |Y[branch end, :] @ V| * 100 / rated current

The coefficients of all limits form one sparse matrix, limit by node, so a single product gives
every voltage and loading.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Ints
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.columns import optional_column
from pp_storage_planning.grid.conversion.branches import BranchRatings
from pp_storage_planning.grid.conversion.pandapower_model import PandapowerModel
from pp_storage_planning.grid.power_flow.limits import (
    EXPORT,
    IMPORT,
    OVERLOAD,
    OVERVOLTAGE,
    UNDERVOLTAGE,
    WHOLE_NET,
    LimitTable,
)
from pp_storage_planning.options import Limits
from pp_storage_planning.wording import listing

DEFAULT_MIN_VM_PU = 0.9
DEFAULT_MAX_VM_PU = 1.1
# When one bus gets limits, pandapower fills those of the others with these values.
UNSET_MIN_VM_PU = 0
UNSET_MAX_VM_PU = 2
# A voltage limit in this range was surely meant in percent.
PERCENT_RANGE = (50, 200)


def build_limit_table(
    model: PandapowerModel, ratings: BranchRatings, limits: Limits, unlimited_buses: list[int]
) -> LimitTable:
    """Return the upper voltage limits, the lower ones, the loading and the exchange limits."""
    voltage_rows = _voltage_rows(model, limits, unlimited_buses)
    loading_rows = _loading_rows(model, ratings)
    exchange_rows = _exchange_rows(model, limits)
    rows = _join_rows(model.net, [voltage_rows, loading_rows, exchange_rows])

    identity = sp.eye_array(model.node_count, format="csr")
    voltage_matrix = identity[voltage_rows["node"].to_numpy()]  # voltage limit by node
    loading_matrix = _loading_matrix(model, loading_rows)  # loading limit by node
    exchange_matrix = sp.csr_array((len(exchange_rows), model.node_count))

    from_nodes, to_nodes = model.branch_ends.T
    incidence = identity[from_nodes] + identity[to_nodes]  # branch by node
    neighbours = _neighbouring_limits(
        kinds=rows["kind"].to_numpy(),
        voltage_matrix=voltage_matrix,
        incidence=incidence,
        limited_branches=loading_rows["branch"].to_numpy(),
    )
    return LimitTable(
        rows=rows,
        measurement_matrix=sp.csr_array(
            sp.vstack([voltage_matrix, loading_matrix, exchange_matrix])
        ),
        neighbours=neighbours,
    )


def _voltage_rows(
    model: PandapowerModel, limits: Limits, unlimited_buses: list[int]
) -> pd.DataFrame:
    """Return an upper and a lower limit for each supplied bus but the `unlimited_buses`."""
    labels = model.node_of_bus.index.difference(unlimited_buses)
    buses = model.net.bus.loc[labels]
    min_vm_pu, max_vm_pu = bus_voltage_band(buses, limits)
    _check_band_is_open(min_vm_pu, max_vm_pu)
    nodes = model.node_of_bus[buses.index].to_numpy()
    rows = pd.DataFrame({"element": "bus", "index": buses.index, "node": nodes})
    upper_rows = rows.assign(kind=OVERVOLTAGE, limit=max_vm_pu.to_numpy())
    lower_rows = rows.assign(kind=UNDERVOLTAGE, limit=min_vm_pu.to_numpy())
    return pd.concat([upper_rows, lower_rows])


def bus_voltage_band(buses: pd.DataFrame, limits: Limits) -> tuple[pd.Series, pd.Series]:
    """Return `min_vm_pu` and `max_vm_pu` by bus: from `limits`, the table or the default."""
    if limits.min_vm_pu is None:
        _check_in_per_unit(buses, "min_vm_pu")
    if limits.max_vm_pu is None:
        _check_in_per_unit(buses, "max_vm_pu")

    min_vm_pu = optional_column(buses, "min_vm_pu")
    min_vm_pu = min_vm_pu.where(min_vm_pu > UNSET_MIN_VM_PU, DEFAULT_MIN_VM_PU)
    if limits.min_vm_pu is not None:
        min_vm_pu[:] = limits.min_vm_pu

    max_vm_pu = optional_column(buses, "max_vm_pu")
    max_vm_pu = max_vm_pu.where(max_vm_pu < UNSET_MAX_VM_PU, DEFAULT_MAX_VM_PU)
    if limits.max_vm_pu is not None:
        max_vm_pu[:] = limits.max_vm_pu
    return min_vm_pu, max_vm_pu


def _check_band_is_open(min_vm_pu: pd.Series, max_vm_pu: pd.Series) -> None:
    is_crossed = min_vm_pu >= max_vm_pu
    if is_crossed.any():
        raise InputError(
            f"min_vm_pu ({min_vm_pu[is_crossed].iloc[0]:g}) is not below "
            f"max_vm_pu ({max_vm_pu[is_crossed].iloc[0]:g}) "
            f"at bus {listing(min_vm_pu.index[is_crossed])}. Check net.bus and Limits."
        )


def _check_in_per_unit(buses: pd.DataFrame, column: str) -> None:
    is_percent = optional_column(buses, column).between(*PERCENT_RANGE)
    if is_percent.any():
        raise InputError(
            f"net.bus.{column} must be in per unit, "
            f"but looks like percent at bus {listing(buses.index[is_percent])}."
        )


def _loading_rows(model: PandapowerModel, ratings: BranchRatings) -> pd.DataFrame:
    """Return a limit for each rated end of a branch. The ends of one element follow each other.

    A rated switch has limits of its own on the ends that it carries. `side` is 0 at the from end
    and 1 at the to end. `percent_per_pu` is the loading for a current of 1 pu.
    """
    has_limit = np.isfinite(ratings.max_loading_percent)
    branch, side = np.nonzero(np.isfinite(ratings.rated_current_pu) & has_limit[:, None])
    rows = pd.DataFrame(
        {
            "element": ratings.element[branch],
            "index": ratings.label[branch],
            "limit": ratings.max_loading_percent[branch],
            "branch": branch,
            "side": side,
            "rated_current_pu": ratings.rated_current_pu[branch, side],
        }
    )
    rows = _stacked([rows, ratings.switches.assign(element="switch")])
    rows = rows.assign(
        kind=OVERLOAD,
        node=model.branch_ends[rows["branch"], rows["side"]],
        percent_per_pu=100 / rows["rated_current_pu"],
    )
    return rows.sort_values(["element", "index"], kind="stable")


def _exchange_rows(model: PandapowerModel, limits: Limits) -> pd.DataFrame:
    """Return the limits on the import and the export, as far as they are set."""
    limit_mw = {IMPORT: limits.max_import_mw, EXPORT: limits.max_export_mw}
    kinds = [kind for kind, limit in limit_mw.items() if limit is not None]
    rows = pd.DataFrame({"kind": kinds, "limit": [limit_mw[kind] for kind in kinds]})
    rows = rows.astype({"limit": float})
    return rows.assign(element=WHOLE_NET, index=0, node=model.slack_nodes[0])


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """An empty frame is left out, or it would have a say in the types of the columns."""
    with_rows = [frame for frame in frames if len(frame)]
    return pd.concat(with_rows or frames[:1], ignore_index=True)


def _join_rows(net: pandapowerNet, frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Return all limits in one table, each with the name that its element has in `net`."""
    rows = _stacked(frames)
    names = [
        None if element == WHOLE_NET else net[element].at[label, "name"]
        for element, label in zip(rows["element"], rows["index"], strict=True)
    ]
    # Without the type, a name of 16 beside an empty one would become 16.0.
    rows["name"] = pd.Series(names, dtype=object)
    return rows[["kind", "element", "index", "name", "limit", "node"]]


def _loading_matrix(model: PandapowerModel, loading_rows: pd.DataFrame) -> sp.csr_array:
    """Return the matrix from voltages to complex currents in percent, loading limit by node."""
    # All from ends come first, and then all to ends.
    at_both_ends = [model.from_end_admittance_pu, model.to_end_admittance_pu]
    end_admittance = sp.csr_array(sp.vstack(at_both_ends))
    branch_count = len(model.branch_ends)
    limited_ends = (loading_rows["branch"] + branch_count * loading_rows["side"]).to_numpy()
    to_percent = sp.diags_array(loading_rows["percent_per_pu"].to_numpy())
    return to_percent @ end_admittance[limited_ends]


def _neighbouring_limits(
    *,
    kinds: np.ndarray,
    voltage_matrix: sp.csr_array,
    incidence: sp.csr_array,
    limited_branches: Ints,
) -> Ints:
    """Return the pairs of limits of one kind that lie next to each other, a pair in each row.

    Two voltage limits are neighbours if one branch touches the nodes of both. Two loading limits
    are neighbours if their branches share a node. `limited_branches` has the branch of each.
    """
    share_a_branch = voltage_matrix @ incidence.T @ incidence @ voltage_matrix.T
    nodes_of_branch = incidence[limited_branches]  # loading limit by node
    share_a_node = nodes_of_branch @ nodes_of_branch.T
    adjacency = sp.block_diag([share_a_branch, share_a_node])  # limit by limit
    # Above the diagonal, each pair occurs once.
    first, second = sp.triu(adjacency, k=1).nonzero()
    pairs = np.column_stack([first, second])
    return pairs[kinds[first] == kinds[second]]
