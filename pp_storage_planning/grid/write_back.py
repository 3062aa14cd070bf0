"""The only code that changes the user's net. Each change is prepared on a copy and then made in one move."""

from __future__ import annotations

import copy

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from pp_storage_planning.errors import Findings, InputError, listing
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.options import Battery

MARK_COLUMN, MARK = "planned_by", "pp_storage_planning"


def is_marked(table: pd.DataFrame) -> pd.Series:
    """Which rows of `net.storage` or `net.controller` a plan added."""
    return table.reindex(columns=[MARK_COLUMN])[MARK_COLUMN].isin([MARK])


def free_labels(net: pandapowerNet, count: int) -> pd.Index:
    taken = net.storage.index[~is_marked(net.storage)]
    first = int(taken.max()) + 1 if len(taken) else 0
    return pd.Index(np.arange(first, first + count))


def check_sites_fit(net: pandapowerNet, sites: pd.DataFrame) -> None:
    findings = Findings()
    if len(unknown := sites.bus[~sites.bus.isin(net.bus.index)]):
        findings.append(f"The plan has a battery at bus {listing(unknown)}, which this net does not have.")
    if len(taken := sites.index.intersection(net.storage.index[~is_marked(net.storage)])):
        findings.append(f"The plan needs the label {listing(taken)} in net.storage, which is taken. Plan again.")
    findings.raise_any()


def write_batteries(net: pandapowerNet, sites: pd.DataFrame, battery: Battery, start_mwh: pd.Series) -> None:
    """Replace whatever an earlier plan added by `sites`, idle and holding `start_mwh`."""
    check_sites_fit(net, sites)
    draft = _draft(net, "storage", "controller")
    if len(sites):
        rating, capacity = sites.sn_mva.to_numpy(), sites.max_e_mwh.to_numpy()
        pp.create_storages(
            draft,
            sites.bus.to_numpy(),
            p_mw=0.0,
            max_e_mwh=capacity,
            index=sites.index.to_numpy(),
            name=[f"Battery at bus {bus}" for bus in sites.bus],
            type="battery",
            sn_mva=rating,
            soc_percent=100 * start_mwh.to_numpy() / capacity,
            min_e_mwh=capacity * battery.min_soc_percent / 100,
            min_p_mw=-rating,
            max_p_mw=rating,
            min_q_mvar=-rating * battery.reactive_power,
            max_q_mvar=rating * battery.reactive_power,
        )
        _mark(draft.storage, sites.index)
    dict.update(net, storage=draft.storage, controller=draft.controller)


def write_controllers(net: pandapowerNet, sites: pd.DataFrame, series: Profiles) -> None:
    """Replace an earlier plan's controllers by stock ones that replay `series`, which has integer steps."""
    columns = ["bus", "sn_mva", "max_e_mwh"]
    written = net.storage.loc[is_marked(net.storage), columns]
    if not (written.index.equals(sites.index) and np.allclose(written.astype(float), sites[columns].astype(float))):
        raise InputError("The net does not hold this plan's batteries. Call plan.write_back(net) first.")
    for (element, _), frame in series.items():
        if len(unknown := frame.columns.difference(net[element].index)):
            raise InputError(f"The plan sets {element} {listing(unknown)}, which this net does not have.")
    draft = _draft(net, "controller")
    own = draft.controller.index
    # The last controller to act wins, and the plan must win over the net's own profiles.
    level = max((np.max(level) for level in draft.controller["level"]), default=-1)
    order = max((np.max(order) for order in draft.controller["order"]), default=-2) + 1
    for (element, column), frame in series.items():
        labels = frame.columns.tolist()
        values = DFData(frame.astype(bool if column == "in_service" else float))
        ConstControl(draft, element, column, labels, labels, values, level=int(level), order=int(order))
    _mark(draft.controller, draft.controller.index.difference(own))
    net["controller"] = draft.controller


def _draft(net: pandapowerNet, *tables: str) -> pandapowerNet:
    """`net` with its own copies of `tables`, from which the marked rows are gone."""
    draft = copy.copy(net)
    for name in tables:
        draft[name] = net[name][~is_marked(net[name])].drop(columns=MARK_COLUMN, errors="ignore").copy()
    return draft


def _mark(table: pd.DataFrame, labels: pd.Index) -> None:
    if len(labels):
        table[MARK_COLUMN] = pd.Series([MARK if label in labels else None for label in table.index], table.index)
