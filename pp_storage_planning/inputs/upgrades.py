"""What it costs to reinforce a line or a transformer of a net."""

from __future__ import annotations

import math

from pandapower import pandapowerNet

from pp_storage_planning.options import UpgradeCosts

HIGHEST_LV_KV, LOWEST_HV_KV = 1.0, 60.0
LV_TRANSFORMER_MVA, MV_TRANSFORMER_MVA = 0.63, 40.0


def upgrade_cost(
    net: pandapowerNet, costs: UpgradeCosts, element: str, label: int, more_percent: float
) -> float:
    """One new cable, or enough new transformers for `more_percent` of the present rating. NaN without a price."""
    row = net[element].loc[label]
    if element == "line":
        return float(row.length_km * cable_cost_per_km(costs, net.bus.vn_kv[row.from_bus]))
    if element == "trafo":
        return transformer_cost(costs, row.vn_lv_kv, row.sn_mva * row.parallel * more_percent / 100)
    if element == "trafo3w":
        return transformer_cost(costs, row.vn_mv_kv, row.sn_hv_mva * more_percent / 100)
    return math.nan


def cable_cost_per_km(costs: UpgradeCosts, kv: float) -> float:
    if kv >= LOWEST_HV_KV:
        return math.nan if costs.hv_per_km is None else costs.hv_per_km
    return float(getattr(costs, f"{'lv' if kv <= HIGHEST_LV_KV else 'mv'}_{costs.area}_per_km"))


def transformer_cost(costs: UpgradeCosts, fed_kv: float, mva: float) -> float:
    is_low = fed_kv <= HIGHEST_LV_KV
    unit_mva, price = (
        (LV_TRANSFORMER_MVA, costs.lv_transformer)
        if is_low
        else (MV_TRANSFORMER_MVA, costs.mv_transformer)
    )
    return max(math.ceil(mva / unit_mva - 1e-9), 1) * price
