"""The switches that have a rated current, and the branch currents that flow through them.

pandapower gives a closed switch one of these currents:

    on a line                            the larger of those at the line's two ends
    on a two-winding transformer         that of the winding at the switch's bus
    between buses, with `z_ohm` above 0  its own, since it is then a branch

It works out no current for any other closed switch.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Ints
from pp_storage_planning.grid.columns import optional_column
from pp_storage_planning.grid.conversion.pandapower_model import PandapowerModel

BOTH_SIDES = (0, 1)  # the from end, which is a transformer's hv side, and the to end
COLUMN_TYPES = {"index": int, "branch": int, "side": int, "rated_current_pu": float}


def rated_switch_ends(model: PandapowerModel, element: np.ndarray, label: Ints) -> pd.DataFrame:
    """Return a row for each end of a branch whose current a closed, rated switch must carry.

    `element` and `label` name the energised branches. The columns are the switch's `index`, the
    `branch`, its `side`, and the switch's `rated_current_pu` at the voltage of that side.
    """
    net = model.net
    number_of_branch = {key: number for number, key in enumerate(zip(element, label, strict=True))}
    rows = []
    for switch in _closed_and_rated(net).itertuples():
        key, sides = _carried_ends(net, switch.Index)
        if key not in number_of_branch:
            continue
        branch = number_of_branch[key]
        for side in sides:
            base_kv = model.base_kv[model.branch_ends[branch, side]]
            rows.append((switch.Index, branch, side, switch.in_ka * np.sqrt(3) * base_kv))
    return pd.DataFrame(rows, columns=list(COLUMN_TYPES)).astype(COLUMN_TYPES)


def switches_without_current(net: pandapowerNet) -> pd.Index:
    """Return the labels of the closed, rated switches for which pandapower finds no current."""
    switches = _closed_and_rated(net)
    has_impedance = optional_column(switches, "z_ohm") > 0
    has_current = switches.et.isin(["l", "t"]) | ((switches.et == "b") & has_impedance)
    return switches.index[~has_current]


def _closed_and_rated(net: pandapowerNet) -> pd.DataFrame:
    """An `in_ka` that is empty, zero or infinite stands for no rating."""
    switches = net.switch.assign(in_ka=optional_column(net.switch, "in_ka"))
    is_rated = np.isfinite(switches.in_ka) & (switches.in_ka > 0)
    return switches[is_rated & switches.closed.astype(bool)]


def _carried_ends(net: pandapowerNet, label: int) -> tuple[tuple[str, int], tuple[int, ...]]:
    """Return the table and label of the branch that a switch is on, and the sides that count."""
    bus, on_element, element_type = net.switch.loc[label, ["bus", "element", "et"]]
    if element_type == "l":
        return ("line", on_element), BOTH_SIDES
    if element_type == "t":
        is_on_hv_side = bus == net.trafo.hv_bus[on_element]
        return ("trafo", on_element), ((0,) if is_on_hv_side else (1,))
    return ("switch", label), BOTH_SIDES
