"""A private copy of the user's net, checked for what this package can model."""

from __future__ import annotations

import copy

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.write_back import is_marked, undo_replay
from pp_storage_planning.wording import listing

NOT_MODELLED = (
    "dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc",
)  # fmt: skip
BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    **dict.fromkeys(
        ("load", "sgen", "storage", "gen", "ext_grid", "shunt", "ward", "xward", "motor", "switch"),
        ("bus",),
    ),
}
FINITE_COLUMNS = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "shunt": ("p_mw", "q_mvar"),
    "ext_grid": ("va_degree",),
}
POSITIVE_COLUMNS = {
    "bus": ("vn_kv",),
    "line": ("length_km", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "parallel", "df"),
    "trafo3w": tuple(
        name.format(side)
        for name in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent")
        for side in ("hv", "mv", "lv")
    ),
    "ext_grid": ("vm_pu",),
    "gen": ("vm_pu",),
}
NEEDED_COLUMNS = {  # besides those above
    **dict.fromkeys(CONSUMPTION_SIGN, ("p_mw", "q_mvar", "scaling")),
    "gen": ("p_mw", "scaling", "slack"),
    "line": ("max_i_ka",),
    "trafo": ("tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent"),
    "bus": (),
    "ext_grid": (),
}
# Stored options that shape the model. The others only steer pandapower's solver.
MODEL_OPTIONS = (
    "trafo_model", "calculate_voltage_angles", "trafo3w_losses", "switch_rx_ratio", "consider_line_temperature",
    "neglect_open_switch_branches",
)  # fmt: skip
REFUSED_OPTIONS = {"distributed_slack": True, "tdpf": True, "trafo_loading": "power"}


def working_copy(net: pandapowerNet, notes: list[str] | None = None) -> pandapowerNet:
    """A copy without what an earlier plan added. SimBench's large `profiles` are shared, and never written."""
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net must be a pandapower net, not {type(net).__name__}.")
    _check_columns(net)
    private = copy.copy(net)
    for key, value in net.items():
        if isinstance(value, pd.DataFrame):
            private[key] = value.copy()
        elif key.startswith("_") or key == "user_pf_options":
            private[key] = copy.copy(value)
    if (undone := undo_replay(private)) and notes is not None:
        notes.append(
            f"A replay of an earlier plan had overwritten {listing(undone)}; the earlier values are used."
        )
    for table in ("storage", "controller"):
        private[table] = private[table][~is_marked(private[table])].copy()
    return private


def _check_columns(net: pandapowerNet) -> None:
    findings = Findings()
    for element, names in NEEDED_COLUMNS.items():
        table, numbers = (
            net.get(element),
            (*names, *FINITE_COLUMNS.get(element, ()), *POSITIVE_COLUMNS.get(element, ())),
        )
        if not isinstance(table, pd.DataFrame):
            findings.append(f"The net has no table {element}.")
        elif missing := [
            name
            for name in (*numbers, *BUS_COLUMNS.get(element, ()), "name", "in_service")
            if name not in table
        ]:
            findings.append(f"net.{element} lacks the column {listing(missing)}.")
        elif words := [
            name
            for name in numbers
            if table[name].dtype == object and table[name].map(type).eq(str).any()
        ]:
            findings.append(f"net.{element}.{listing(words)} holds text, not numbers.")
    findings.raise_any()


def check_net(net: pandapowerNet) -> None:
    """Raise for everything that would make the model wrong or make pandapower fail."""
    findings = Findings()
    for element in NOT_MODELLED:
        if element in net and len(labels := in_service(net[element]).index):
            findings.append(
                f"net.{element} {listing(labels)} cannot be modelled. Replace or take out of service."
            )
    if net.user_pf_options.get("enforce_q_lims") and len(
        holding := in_service(net.gen).index.difference(slack_gens(net).index)
    ):
        findings.append(
            f"net.user_pf_options has enforce_q_lims=True, but the reactive limits of gen {listing(holding)} cannot be "
            "modelled. pandapower.toolbox.replace_gen_by_sgen makes it a fixed infeed."
        )
    if (
        not in_service(net.bus)
        .index.isin([*in_service(net.ext_grid).bus, *slack_gens(net).bus])
        .any()
    ):
        findings.append(
            "The net has no slack: it needs an ext_grid, or a gen with slack=True, on a bus in service."
        )
    for option, value in REFUSED_OPTIONS.items():
        if net.user_pf_options.get(option) == value:
            findings.append(
                f"net.user_pf_options has {option}={value!r}, which cannot be modelled."
            )
    findings.extend(_table_faults(net))
    findings.raise_any()


def _table_faults(net: pandapowerNet) -> list[str]:
    faults = []
    for element in ("bus", *BUS_COLUMNS):
        table = net[element]
        if not table.index.is_unique:
            faults.append(
                f"net.{element} has the label {listing(table.index[table.index.duplicated()])} twice."
            )
        for column in BUS_COLUMNS.get(element, ()):
            if (unknown := ~table[column].isin(net.bus.index)).any():
                faults.append(
                    f"net.{element} {listing(table.index[unknown])}: {column} is not in net.bus."
                )
    for columns, floor, wanted in (
        (FINITE_COLUMNS, -np.inf, "finite"),
        (POSITIVE_COLUMNS, 0, "above zero"),
    ):
        for element, names in columns.items():
            table = in_service(net[element])
            for column in names:
                values = pd.to_numeric(table[column], errors="coerce").astype(float)
                if (bad := ~(np.isfinite(values) & (values > floor))).any():
                    faults.append(
                        f"net.{element} {listing(table.index[bad])}: {column} must be {wanted}."
                    )
    lines, trafos, triples = in_service(net.line), in_service(net.trafo), in_service(net.trafo3w)
    for element, table, bad, problem in (
        (
            "trafo3w",
            triples,
            _has_empty_leg(triples),
            "its vk values leave one winding without impedance",
        ),
        ("line", lines, lines.max_i_ka <= 0, "max_i_ka must be above zero, or NaN for no rating"),
        (
            "trafo",
            trafos,
            trafos.vkr_percent >= trafos.vk_percent,
            "vkr_percent must be below vk_percent",
        ),
    ):
        if bad.any():
            faults.append(f"net.{element} {listing(table.index[bad])}: {problem}.")
    return faults


def _has_empty_leg(trafos: pd.DataFrame) -> pd.Series:
    sides = ("hv", "mv", "lv")
    ratings, vk, vkr = (
        trafos[[name.format(side) for side in sides]].to_numpy(float)
        for name in ("sn_{}_mva", "vk_{}_percent", "vkr_{}_percent")
    )
    with np.errstate(all="ignore"):
        between = np.sqrt(vk**2 - vkr**2) / np.minimum(ratings, np.roll(ratings, -1, axis=1))
        legs = between.sum(axis=1, keepdims=True) - 2 * between
    return pd.Series((np.abs(legs) < 1e-12 * between).any(axis=1), trafos.index)


def model_notes(net: pandapowerNet, grid: Grid) -> list[str]:
    """Where the model differs from what the user may expect."""
    notes = []
    for element in CONSUMPTION_SIGN:
        table = in_service(net[element])
        if len(cut_off := table.index[~table.bus.isin(grid.node_of_bus.index)]):
            notes.append(
                f"No slack supplies {element} {listing(cut_off)}, so it is LEFT OUT. Check switches and in_service."
            )
    branches = grid.branches
    unrated = np.isinf(branches.max_current).all(axis=1) & (np.array(branches.element) == "line")
    if unrated.any():
        notes.append(
            f"Line {listing(branches.label[unrated])} has no real max_i_ka, so nothing limits its current."
        )
    loads = in_service(net.load)
    if (dependent := loads.filter(regex="^const_[zi]_").fillna(0).ne(0).any(axis=1)).any():
        notes.append(
            f"Load {listing(loads.index[dependent])} depends on voltage, but is taken as constant power. "
            "Replay with voltage_depend_loads=False."
        )
    trafos = in_service(net.trafo)
    no_changer = trafos.reindex(columns=["tap_changer_type"]).tap_changer_type.isna()
    if (idle_tap := no_changer & ((trafos.tap_pos - trafos.tap_neutral).abs() > 0)).any():
        notes.append(
            f"The tap of trafo {listing(trafos.index[idle_tap])} has no effect, as in pandapower: "
            "tap_changer_type is empty."
        )
    if (
        no_neutral := trafos.tap_pos.notna() & trafos.tap_neutral.isna() & (trafos.tap_pos != 0)
    ).any():
        notes.append(
            f"The tap of trafo {listing(trafos.index[no_neutral])} has no effect, as in pandapower: "
            "tap_neutral is empty."
        )
    for element in ("asymmetric_load", "asymmetric_sgen"):
        if len(labels := in_service(net[element]).index):
            notes.append(
                f"net.{element} {listing(labels)} is taken as the sum of its phases, at every step."
            )
    if len(holding := in_service(net.gen).index.difference(slack_gens(net).index)):
        notes.append(
            f"Gen {listing(holding)} holds its voltage with as much reactive power as that takes, as in runpp."
        )
    return notes


def slack_gens(net: pandapowerNet) -> pd.DataFrame:
    gens = in_service(net.gen)
    return gens[gens.slack.astype(bool)]


def in_service(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["in_service"].astype(bool)]
