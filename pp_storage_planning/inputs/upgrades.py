"""What it costs to reinforce a line or a transformer of a net."""

from __future__ import annotations

import math

from pandapower import pandapowerNet

from pp_storage_planning.options import UpgradeCosts

# The voltage levels and transformer sizes to which the prices in `UpgradeCosts` refer.
HIGHEST_LV_KV = 1.0
LOWEST_HV_KV = 60.0
LV_TRANSFORMER_MVA = 0.63
MV_TRANSFORMER_MVA = 40.0

# Keeps a rounding error from adding a whole transformer.
COUNT_TOLERANCE = 1e-9


def upgrade_cost(
    net: pandapowerNet, costs: UpgradeCosts, element: str, label: int, added_percent: float
) -> float:
    """Return the up-front cost of reinforcing a branch, or NaN if there is no price for it.

    A line gets one new cable. A transformer gets enough new units to add `added_percent` of its
    present rating.
    """
    branch = net[element].loc[label]
    if element == "line":
        vn_kv = net.bus.vn_kv[branch.from_bus]
        return float(branch.length_km * cable_cost_per_km(costs, vn_kv))
    if element == "trafo":
        added_mva = branch.sn_mva * branch.parallel * added_percent / 100
        return transformer_cost(costs, branch.vn_lv_kv, added_mva)
    if element == "trafo3w":
        added_mva = branch.sn_hv_mva * added_percent / 100
        return transformer_cost(costs, branch.vn_mv_kv, added_mva)
    return math.nan


def cable_cost_per_km(costs: UpgradeCosts, vn_kv: float) -> float:
    """Return the price of a cable for a nominal voltage, or NaN if there is none."""
    if vn_kv >= LOWEST_HV_KV:
        return math.nan if costs.hv_per_km is None else costs.hv_per_km
    voltage_level = "lv" if vn_kv <= HIGHEST_LV_KV else "mv"
    return float(getattr(costs, f"{voltage_level}_{costs.area}_per_km"))


def transformer_cost(costs: UpgradeCosts, secondary_kv: float, sn_mva: float) -> float:
    """Return the cost of enough standard transformers for `sn_mva`, and of at least one."""
    if secondary_kv <= HIGHEST_LV_KV:
        unit_mva = LV_TRANSFORMER_MVA
        unit_cost = costs.lv_transformer
    else:
        unit_mva = MV_TRANSFORMER_MVA
        unit_cost = costs.mv_transformer
    unit_count = max(math.ceil(sn_mva / unit_mva - COUNT_TOLERANCE), 1)
    return unit_count * unit_cost
