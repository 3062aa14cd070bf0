"""The private copy of the user's net on which all work is done, and which parts of it count."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.columns import check_columns
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.write_back import is_added_by_plan, undo_replay
from pp_storage_planning.wording import listing


def working_copy(net: pandapowerNet, notes: list[str] | None = None) -> pandapowerNet:
    """Return a copy of `net` without the batteries and controllers that an earlier plan added.

    Table values that a replay of that plan overwrote are put back, which is added to `notes`.
    """
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net must be a pandapower net, not {type(net).__name__}.")
    check_columns(net)
    private_net = _copy_tables(net)
    restored_columns = undo_replay(private_net)
    if restored_columns and notes is not None:
        notes.append(
            f"A replay of an earlier plan had overwritten {listing(restored_columns)}; "
            "the earlier values are used."
        )
    for element in ("storage", "controller"):
        table = private_net[element]
        private_net[element] = table[~is_added_by_plan(table)].copy()
    return private_net


def _copy_tables(net: pandapowerNet) -> pandapowerNet:
    """Copy all that this package or `runpp` writes to: tables, private keys and stored options.

    The rest is shared with `net` and never written, above all SimBench's large `profiles`.
    """
    private_net = copy.copy(net)
    for key, value in net.items():
        if isinstance(value, pd.DataFrame):
            private_net[key] = value.copy()
        elif key.startswith("_") or key == "user_pf_options":
            private_net[key] = copy.copy(value)
    return private_net


def in_service(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of an element table that are in service."""
    return table[table["in_service"].astype(bool)]


def slack_gens(net: pandapowerNet) -> pd.DataFrame:
    """Return the gens in service that act as a slack."""
    gens = in_service(net.gen)
    return gens[gens.slack.astype(bool)]


def pv_gen_labels(net: pandapowerNet) -> pd.Index:
    """Return the labels of the gens in service that hold their voltage but are not a slack."""
    return in_service(net.gen).index.difference(slack_gens(net).index)


def slack_buses(net: pandapowerNet) -> list[int]:
    """Return the buses with an ext_grid or a slack gen in service."""
    return [*in_service(net.ext_grid).bus, *slack_gens(net).bus]


def model_notes(net: pandapowerNet, grid: Grid) -> list[str]:
    """Return a note for each point in which the model differs from what the user may expect."""
    return [
        *_unsupplied_elements(net, grid),
        *_unrated_lines(grid),
        *_voltage_dependent_loads(net),
        *_taps_without_effect(net),
        *_asymmetric_elements(net),
        *_gens_without_q_limits(net),
    ]


def _unsupplied_elements(net: pandapowerNet, grid: Grid) -> Iterator[str]:
    for element in CONSUMPTION_SIGN:
        table = in_service(net[element])
        labels = table.index[~table.bus.isin(grid.node_of_bus.index)]
        if len(labels):
            yield (
                f"No slack supplies {element} {listing(labels)}, so it is LEFT OUT. "
                "Check switches and in_service."
            )


def _unrated_lines(grid: Grid) -> Iterator[str]:
    branches = grid.branches
    is_unrated = np.isinf(branches.max_current_pu).all(axis=1)
    is_line = np.array(branches.element) == "line"
    labels = branches.label[is_unrated & is_line]
    if len(labels):
        yield f"Line {listing(labels)} has no real max_i_ka, so nothing limits its current."


def _voltage_dependent_loads(net: pandapowerNet) -> Iterator[str]:
    loads = in_service(net.load)
    # The shares of constant impedance and of constant current.
    shares_percent = loads.filter(regex="^const_[zi]_").fillna(0)
    labels = loads.index[shares_percent.ne(0).any(axis=1)]
    if len(labels):
        yield (
            f"Load {listing(labels)} depends on voltage, but is taken as constant power. "
            "Replay with voltage_depend_loads=False."
        )


def _taps_without_effect(net: pandapowerNet) -> Iterator[str]:
    """Report tap positions that pandapower ignores because another column is empty."""
    trafos = in_service(net.trafo)
    changer_type = trafos.reindex(columns=["tap_changer_type"]).tap_changer_type
    is_off_neutral = (trafos.tap_pos - trafos.tap_neutral).abs() > 0
    is_off_zero = trafos.tap_pos.notna() & (trafos.tap_pos != 0)
    is_ignored_for_lack_of = {
        "tap_changer_type": changer_type.isna() & is_off_neutral,
        "tap_neutral": trafos.tap_neutral.isna() & is_off_zero,
    }
    for column, is_ignored in is_ignored_for_lack_of.items():
        if is_ignored.any():
            yield (
                f"The tap of trafo {listing(trafos.index[is_ignored])} has no effect, "
                f"as in pandapower: {column} is empty."
            )


def _asymmetric_elements(net: pandapowerNet) -> Iterator[str]:
    for element in ("asymmetric_load", "asymmetric_sgen"):
        labels = in_service(net[element]).index
        if len(labels):
            yield (
                f"net.{element} {listing(labels)} is taken as the sum of its phases, at every step."
            )


def _gens_without_q_limits(net: pandapowerNet) -> Iterator[str]:
    labels = pv_gen_labels(net)
    if len(labels):
        yield (
            f"Gen {listing(labels)} holds its voltage with as much reactive power as that takes, "
            "as in runpp."
        )
