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


def cable_price_name(costs: UpgradeCosts, vn_kv: float) -> str:
    """Return the field of `UpgradeCosts` with the price of a cable for a nominal voltage."""
    if vn_kv >= LOWEST_HV_KV:
        return "hv_per_km"
    voltage_level = "lv" if vn_kv <= HIGHEST_LV_KV else "mv"
    return f"{voltage_level}_{costs.area}_per_km"


def cable_cost_per_km(costs: UpgradeCosts, vn_kv: float) -> float:
    """Return the price of a cable for a nominal voltage, or NaN if there is none."""
    cost_per_km = getattr(costs, cable_price_name(costs, vn_kv))
    return math.nan if cost_per_km is None else float(cost_per_km)


def transformer_price_name(secondary_kv: float) -> str:
    """Return the field of `UpgradeCosts` with the price of a standard transformer."""
    return "lv_transformer" if secondary_kv <= HIGHEST_LV_KV else "mv_transformer"


def transformer_count(secondary_kv: float, sn_mva: float) -> int:
    """Return how many standard transformers it takes for `sn_mva`, which is at least one."""
    unit_mva = LV_TRANSFORMER_MVA if secondary_kv <= HIGHEST_LV_KV else MV_TRANSFORMER_MVA
    return max(math.ceil(sn_mva / unit_mva - COUNT_TOLERANCE), 1)


def transformer_cost(costs: UpgradeCosts, secondary_kv: float, sn_mva: float) -> float:
    """Return the cost of enough standard transformers for `sn_mva`."""
    unit_cost = getattr(costs, transformer_price_name(secondary_kv))
    return transformer_count(secondary_kv, sn_mva) * unit_cost
