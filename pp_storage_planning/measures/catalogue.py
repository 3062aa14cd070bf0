"""The ways to strengthen one line or transformer: more of its own kind in parallel, or a larger standard type."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.std_types import basic_std_types

from pp_storage_planning.inputs.upgrades import cable_cost_per_km, transformer_cost
from pp_storage_planning.measures.changes import Changes
from pp_storage_planning.options import UpgradeCosts

MOST_NEW = 4
STANDARD = basic_std_types()
LARGEST_CABLES = {  # by the highest voltage in kV
    1: "NAYY 4x150 SE",
    10: "NA2XS2Y 1x240 RM/25 6/10 kV",
    20: "NA2XS2Y 1x240 RM/25 12/20 kV",
    110: "N2XS(FL)2Y 1x300 RM/35 64/110 kV",
}
# A new transformer keeps the old one's voltages, taps and phase shift, so that it fits the net.
COLUMNS = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"),
    "trafo": ("sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
}


@dataclass(frozen=True)
class Upgrade:
    capital: float
    strength: float  # its rating over the present one
    changes: Changes
    action: str  # with a gap for the label
    label: int = -1


def upgrades(net: pandapowerNet, costs: UpgradeCosts, element: str, label: int) -> list[Upgrade]:
    """Doing nothing, and then each that is stronger than all cheaper ones."""
    row, options = net[element].loc[label], []
    rating, present = "max_i_ka" if element == "line" else "sn_mva", int(row.parallel)
    for count in range(1, MOST_NEW + 1):
        text = f"add {count} of its own kind in parallel to {element} {{}}"
        changes: Changes = {(element, label, "parallel"): present + count}
        options.append(
            Upgrade(
                count * _price(net, costs, element, row), 1 + count / present, changes, text, label
            )
        )
        for name, data in _standard_types(net, element, row).items():
            new = {column: data[column] for column in COLUMNS[element]} | {
                "parallel": count,
                "std_type": name,
            }
            changes = {(element, label, column): value for column, value in new.items()}
            price = count * _price(net, costs, element, pd.Series(row.to_dict() | new))
            strength = count * data[rating] / present / row[rating]
            options.append(
                Upgrade(
                    price, strength, changes, f"replace {element} {{}} by {count} × {name}", label
                )
            )
    ladder = [Upgrade(0.0, 1.0, {}, "")]
    priced = [each for each in options if np.isfinite(each.capital + each.strength)]
    for option in sorted(priced, key=lambda each: (each.capital, -each.strength)):
        if option.strength > ladder[-1].strength:
            ladder.append(option)
    return ladder


def _price(net: pandapowerNet, costs: UpgradeCosts, element: str, row: pd.Series) -> float:
    if element == "line":
        return float(row.length_km * cable_cost_per_km(costs, net.bus.vn_kv[row.from_bus]))
    return transformer_cost(costs, row.vn_lv_kv, row.sn_mva)


def _standard_types(
    net: pandapowerNet, element: str, row: pd.Series
) -> dict[str, dict[str, float]]:
    if element == "line":
        kv = net.bus.vn_kv[row.from_bus]
        names = [
            name
            for most, name in LARGEST_CABLES.items()
            if kv <= 1.1 * most and (most < 100 or kv > 60)
        ][:1]
        return {name: STANDARD["line"][name] for name in names}
    return {
        name: data
        for name, data in STANDARD["trafo"].items()
        if np.allclose([data["vn_hv_kv"], data["vn_lv_kv"]], [row.vn_hv_kv, row.vn_lv_kv], rtol=0.1)
    }
