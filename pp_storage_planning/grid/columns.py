"""The columns of a pandapower net that this package reads, and the check that a net has them."""

from __future__ import annotations

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.errors import Findings
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN
from pp_storage_planning.wording import listing

# Columns that hold the label of a bus.
BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "load": ("bus",),
    "sgen": ("bus",),
    "storage": ("bus",),
    "gen": ("bus",),
    "ext_grid": ("bus",),
    "shunt": ("bus",),
    "ward": ("bus",),
    "xward": ("bus",),
    "motor": ("bus",),
    "switch": ("bus",),
}
# Parameters that must be finite in every element that is in service.
FINITE_COLUMNS = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "shunt": ("p_mw", "q_mvar"),
    "ext_grid": ("va_degree",),
}
# Parameters that must be finite and above zero.
POSITIVE_COLUMNS = {
    "bus": ("vn_kv",),
    "line": ("length_km", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "parallel", "df"),
    "trafo3w": (
        "sn_hv_mva",
        "sn_mv_mva",
        "sn_lv_mva",
        "vn_hv_kv",
        "vn_mv_kv",
        "vn_lv_kv",
        "vk_hv_percent",
        "vk_mv_percent",
        "vk_lv_percent",
    ),
    "ext_grid": ("vm_pu",),
    "gen": ("vm_pu",),
}
# The shares of a load that are of constant current, for P and Q, and of constant impedance.
LOAD_SHARE_COLUMNS = (
    "const_i_p_percent",
    "const_i_q_percent",
    "const_z_p_percent",
    "const_z_q_percent",
)
# The tables that every net must have, with the numeric columns they need besides those above.
REQUIRED_TABLES = {
    **dict.fromkeys(CONSUMPTION_SIGN, ("p_mw", "q_mvar", "scaling")),
    "gen": ("p_mw", "scaling", "slack"),
    "line": ("max_i_ka",),
    "trafo": ("tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent"),
    "bus": (),
    "ext_grid": (),
}


def optional_column(table: pd.DataFrame, name: str) -> pd.Series:
    """Return a column as floats, or NaN in every row if the table lacks it."""
    return table.reindex(columns=[name])[name].astype(float)


def check_columns(net: pandapowerNet) -> None:
    """Raise `InputError` if a required table or column is missing, or a table is malformed."""
    findings = Findings()
    for element, other_numeric_columns in REQUIRED_TABLES.items():
        table = net.get(element)
        if not isinstance(table, pd.DataFrame):
            findings.append(f"The net has no table {element}.")
            continue

        numeric_columns = (
            *other_numeric_columns,
            *FINITE_COLUMNS.get(element, ()),
            *POSITIVE_COLUMNS.get(element, ()),
        )
        required_columns = (*numeric_columns, *BUS_COLUMNS.get(element, ()), "name", "in_service")
        missing_columns = [name for name in required_columns if name not in table]
        if missing_columns:
            findings.append(f"net.{element} lacks the column {listing(missing_columns)}.")
            continue

        findings.extend(blank_row_findings(table, f"net.{element}"))
        text_columns = [name for name in numeric_columns if _holds_text(table[name])]
        if text_columns:
            findings.append(f"net.{element}.{listing(text_columns)} holds text, not numbers.")
    findings.raise_any()


def blank_row_findings(table: pd.DataFrame, title: str) -> list[str]:
    """Return a finding if an element table has a row without a label, or with nothing else."""
    lacks_label = table.index.isna()
    is_blank = lacks_label | table.isna().all(axis=1).to_numpy()
    if not is_blank.any():
        return []
    first = int(is_blank.argmax())
    place = f"after label {_as_label(table.index[first - 1])}" if first else "at its top"
    if not lacks_label[first]:
        place = f"with the label {_as_label(table.index[first])}"
    elif table.iloc[first].notna().any():
        return [f"{title} has a row with a blank label, {place}. Give it one, or remove it."]
    return [f"{title} has a blank row {place}. Remove it."]


def _as_label(label: object) -> str:
    """One blank label turns all others into floats."""
    return str(label).removesuffix(".0")


def _holds_text(column: pd.Series) -> bool:
    return column.dtype == object and column.map(type).eq(str).any()
