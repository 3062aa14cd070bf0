"""The quantities of a model under the user's labels, in pandapower's units and with its signs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Ints
from pp_storage_planning.formulations.linear_flow import LinearFlow
from pp_storage_planning.grid.branch_ends import SIDES, BranchEnds
from pp_storage_planning.optimal_flow.model import OpfModel
from pp_storage_planning.optimal_flow.reading.dispatchable import DEMAND_SIGN
from pp_storage_planning.optimal_flow.tables import ByLabel

Columns = dict[str, ByLabel]
NEW_STORAGE = "new_storage"
SIZES = ("sn_mva", "max_e_mwh")


def bus_voltages(model: OpfModel) -> ByLabel:
    """Return the squared voltage of each supplied bus."""
    node_of_bus = model.given.grid.node_of_bus
    nodes = node_of_bus.to_numpy()
    return ByLabel(
        node_of_bus.index, lambda rows: model.readings.vm_squared(nodes[rows]), "supplied bus"
    )


def element_tables(model: OpfModel) -> dict[str, Columns]:
    """Return the columns of each kind of branch and of dispatched element, by its table's name."""
    return {
        **{element: _branch_columns(model, element) for element in SIDES},
        **{element: _dispatched_columns(model, element) for element in DEMAND_SIGN},
        NEW_STORAGE: _new_storage_columns(model),
    }


def solved_tables(
    model: OpfModel, tables: dict[str, Columns]
) -> dict[str, dict[str, pd.DataFrame | pd.Series]]:
    """Return the values that the last solve left in `tables`, with loadings in percent."""
    solved: dict[str, dict[str, pd.DataFrame | pd.Series]] = {element: {} for element in tables}
    steps = model.given.horizon.index
    loading_percent = _solved_loading_percent(model)
    for element, columns in tables.items():
        for name, quantity in columns.items():
            labels = quantity.labels
            if name == "loading_squared":
                of_ends = loading_percent[model.given.ends.element == element]
                by_label = of_ends.groupby(level=0).max().loc[labels]
                solved[element]["loading_percent"] = by_label.T.set_axis(steps)
            elif name in SIZES:
                sizes = quantity[:].value if len(labels) else []
                solved[element][name] = pd.Series(sizes, labels, float)
            else:
                values = quantity[:].value if len(labels) else np.zeros((len(steps), 0))
                solved[element][name] = pd.DataFrame(values, steps, labels)
    return solved


def _solved_loading_percent(model: OpfModel) -> pd.DataFrame:
    """Return it end by step, under the label of the end's branch.

    A relaxation's own current is vague in a branch that loses little, so it comes from the power.
    """
    ends = model.given.ends
    readings = model.readings
    if not len(ends):
        return pd.DataFrame(columns=range(len(model.given.horizon)), dtype=float)
    apparent_mva = np.hypot(readings.p_mw(ends).value, readings.q_mvar(ends).value)
    if isinstance(model.flow, LinearFlow):
        vm_pu = np.abs(model.given.grid.no_load_voltage_pu[ends.nodes[:, 0]])
    else:
        vm_pu = np.sqrt(readings.vm_squared(ends.nodes[:, 0]).value)
    return pd.DataFrame((100 * apparent_mva / vm_pu / ends.rated_current_pu).T, ends.label)


def _branch_columns(model: OpfModel, element: str) -> Columns:
    """The expressions are built on demand, so that a problem holds only those that it uses."""
    ends = model.given.ends
    readings = model.readings
    subject = f"energised {element}"

    def at_ends(reading: Callable[[BranchEnds], cp.Expression], positions: pd.Series) -> ByLabel:
        return ByLabel(positions.index, lambda rows: reading(ends[positions.iloc[rows]]), subject)

    columns = {}
    for side in SIDES[element]:
        columns[f"p_{side}_mw"] = at_ends(readings.p_mw, ends.on_side(element, side))
        columns[f"q_{side}_mvar"] = at_ends(readings.q_mvar, ends.on_side(element, side))

    own_ends = ends[ends.element == element]
    labels = pd.Index(pd.unique(own_ends.label))
    columns["pl_mw"] = ByLabel(labels, lambda rows: _losses(model, own_ends, labels[rows]), subject)
    rated_ends = own_ends[np.isfinite(own_ends.rated_current_pu)]
    rated_labels = pd.Index(pd.unique(rated_ends.label))
    if element not in ("impedance", "switch"):
        columns["loading_squared"] = ByLabel(
            rated_labels,
            lambda rows: _loading_squared(model, rated_ends, rated_labels[rows]),
            f"rated and {subject}",
        )
    return columns


def _losses(model: OpfModel, ends: BranchEnds, labels: pd.Index) -> cp.Expression:
    ends = ends[np.isin(ends.label, labels)]
    to_elements = sp.csc_array(ends.label[:, None] == labels.to_numpy(), dtype=float)
    return model.readings.losses_mw(ends, to_elements)


def _loading_squared(model: OpfModel, ends: BranchEnds, labels: pd.Index) -> cp.Expression:
    """Return that of each element's most loaded end."""
    positions = pd.Series(np.arange(len(ends)), ends.label)
    ends_of_label = positions.groupby(level=0).agg(list)[labels]
    end_count = max(map(len, ends_of_label))
    # A three-winding transformer with a dead side has fewer ends, and repeats one.
    by_end = np.array([np.resize(own, end_count) for own in ends_of_label]).T
    loadings = [model.readings.loading_squared(ends[each]) for each in by_end]
    return cp.maximum(*loadings) if end_count > 1 else loadings[0]


def _dispatched_columns(model: OpfModel, element: str) -> Columns:
    base_mva = model.given.base_mva
    powers = [power for power in model.powers if power.group.element == element]
    labels = pd.Index([label for power in powers for label in power.group.labels], dtype=int)
    parts = {
        "p_mw": [base_mva * power.p_pu for power in powers],
        "q_mvar": [base_mva * power.q_pu for power in powers],
    }
    if element == "storage":
        parts["energy_mwh"] = [base_mva * model.storage.energy.energy_pu] if model.storage else []
    subject = element if element in ("ext_grid", "gen") else f"controllable {element}"
    return {name: ByLabel(labels, partial(_select, each), subject) for name, each in parts.items()}


def _new_storage_columns(model: OpfModel) -> Columns:
    names = ("p_mw", "q_mvar", "energy_mwh", *SIZES)
    parts: dict[str, list[cp.Expression]] = {name: [] for name in names}
    batteries = model.new_batteries
    if batteries is not None:
        base_mva = model.given.base_mva
        parts = {
            "p_mw": [base_mva * batteries.energy.p_pu],
            "q_mvar": [base_mva * batteries.energy.q_pu],
            "energy_mwh": [batteries.energy_mwh],
            "sn_mva": [batteries.sn_mva],
            "max_e_mwh": [batteries.max_e_mwh],
        }
    buses = model.given.candidates.index
    subject = "new battery at bus"
    return {name: ByLabel(buses, partial(_select, each), subject) for name, each in parts.items()}


def _select(parts: list[cp.Expression], positions: Ints) -> cp.Expression:
    """Return some columns of expressions that stand side by side."""
    whole = cp.hstack(parts) if len(parts) > 1 else parts[0]
    return whole[:, positions] if whole.ndim == 2 else whole[positions]
