"""The only code that changes the user's net. Each change is prepared on a copy and then made in one move."""

from __future__ import annotations

import copy
import json

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.timeseries import DFData

from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.demand import PROFILED, SWITCHING, TAPS, YES_OR_NO, Profiles
from pp_storage_planning.options import Battery
from pp_storage_planning.wording import listing

MARK_COLUMN, MARK = "planned_by", "pp_storage_planning"
ORIGINAL_COLUMN = "planned_over"  # of a controller: the table's values before any replay, as JSON


def is_marked(table: pd.DataFrame) -> pd.Series:
    """Which rows of `net.storage` or `net.controller` a plan added."""
    return table.reindex(columns=[MARK_COLUMN])[MARK_COLUMN].isin([MARK])


def _active_controllers(net: pandapowerNet) -> pd.Series:
    return net.controller["object"][net.controller["in_service"].astype(bool)]


def tap_controllers(net: pandapowerNet) -> pd.Index:
    """Those that are followed. A subclass may act in any way."""
    objects = _active_controllers(net)
    is_known = [
        type(each) in (DiscreteTapControl, ContinuousTapControl) and each.element == "trafo"
        for each in objects
    ]
    return objects.index[np.array(is_known, bool)]


def undo_replay(net: pandapowerNet) -> list[str]:
    """Put back the table values that a plan's controllers have overwritten, in new tables, and name the columns.

    `run_timeseries` leaves its last step in the tables, and factors on those values would give a false all-clear.
    """
    undone = []
    marked = (
        net.controller[is_marked(net.controller)]
        .reindex(columns=["object", ORIGINAL_COLUMN])
        .dropna()
    )
    for controller, values in marked.itertuples(index=False):
        element, column, data = controller.element, controller.variable, controller.data_source.df
        original = pd.Series(
            json.loads(values), np.atleast_1d(controller.element_index), dtype=float
        )
        present = original.index.isin(net[element].index[~is_marked(net[element])])
        now = net[element].loc[original.index[present], column].to_numpy(float)
        is_a_step = np.isclose(data.to_numpy(float)[:, present], now, atol=1e-12).all(axis=1).any()
        if is_a_step and not np.allclose(now, original[present], atol=1e-12, equal_nan=True):
            table = net[element].copy()
            table.loc[original.index[present], column] = original[present].astype(
                table[column].dtype
            )
            net[element] = table
            undone.append(f"net.{element}.{column}")
    return undone


def free_labels(net: pandapowerNet, count: int) -> pd.Index:
    taken = net.storage.index[~is_marked(net.storage)]
    first = int(taken.max()) + 1 if len(taken) else 0
    return pd.Index(np.arange(first, first + count))


def check_sites_fit(net: pandapowerNet, sites: pd.DataFrame) -> None:
    findings = Findings()
    if len(unknown := sites.bus[~sites.bus.isin(net.bus.index)]):
        findings.append(
            f"The plan has a battery at bus {listing(unknown)}, which this net does not have."
        )
    if len(taken := sites.index.intersection(net.storage.index[~is_marked(net.storage)])):
        findings.append(
            f"The plan needs the label {listing(taken)} in net.storage, which is taken. Plan again."
        )
    findings.raise_any()


def write_batteries(
    net: pandapowerNet, sites: pd.DataFrame, battery: Battery, start_mwh: pd.Series
) -> None:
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
    _adopt(net, draft)


def write_controllers(
    net: pandapowerNet, sites: pd.DataFrame, series: Profiles, planned_steps: pd.Index
) -> None:
    """Replace an earlier plan's controllers by stock ones that replay `series`, which has integer steps."""
    columns = ["bus", "sn_mva", "max_e_mwh"]
    written = net.storage.loc[is_marked(net.storage), columns]
    if not (
        written.index.equals(sites.index)
        and np.allclose(written.astype(float), sites[columns].astype(float))
    ):
        raise InputError(
            "The net does not hold this plan's batteries. Call plan.write_back(net) first."
        )
    for (element, _), frame in series.items():
        if len(unknown := frame.columns.difference(net[element].index)):
            raise InputError(
                f"The plan sets {element} {listing(unknown)}, which this net does not have."
            )
    if len(tap_controllers(net)):
        series = {
            key: frame for key, frame in series.items() if key != TAPS
        }  # those go on moving the taps
    draft = _draft(net, "controller")
    own, originals = draft.controller.index, {}
    steps = _replay_steps(draft, planned_steps)
    # The last controller to act wins, and the plan must win over the net's own profiles.
    level = max((np.max(level) for level in draft.controller["level"]), default=-1)
    order = max((np.max(order) for order in draft.controller["order"]), default=-2) + 1
    for (element, column), frame in series.items():
        labels = frame.columns.tolist()
        values = DFData(frame.astype(bool if column in YES_OR_NO else float).set_axis(steps))
        # A recycled power flow would keep the topology of its first step.
        settings = {
            "level": int(level),
            "order": int(order),
            "recycle": (element, column) not in SWITCHING,
        }
        added = ConstControl(draft, element, column, labels, labels, values, **settings)
        originals[added.index] = json.dumps(
            draft[element].loc[labels, column].astype(float).tolist()
        )
    if originals:
        draft.controller[ORIGINAL_COLUMN] = pd.Series(originals, dtype=object)
    _mark(draft.controller, draft.controller.index.difference(own))
    _adopt(net, draft)


def _replay_steps(net: pandapowerNet, planned: pd.Index) -> pd.Index:
    """Numbers from 0, unless the net's own controllers lack those: `run_timeseries` asks all for the same label."""
    sources = [getattr(each, "data_source", None) for each in _active_controllers(net)]
    own = [source.df.index for source in sources if isinstance(source, DFData)]
    choices = [
        pd.RangeIndex(len(planned)),
        planned,
        *(index for index in own if len(index) == len(planned)),
    ]
    return next(
        (steps for steps in choices if all(steps.isin(index).all() for index in own)), choices[0]
    )


def _draft(net: pandapowerNet, *tables: str) -> pandapowerNet:
    """`net` with its own copies of `tables`, from which the marked rows are gone."""
    draft = copy.copy(net)
    undo_replay(draft)
    for name in tables:
        draft[name] = (
            draft[name][~is_marked(draft[name])]
            .drop(columns=[MARK_COLUMN, ORIGINAL_COLUMN], errors="ignore")
            .copy()
        )
    return draft


def _adopt(net: pandapowerNet, draft: pandapowerNet) -> None:
    dict.update(
        net, {name: draft[name] for name in ("controller", "trafo", *PROFILED, *dict(SWITCHING))}
    )


def _mark(table: pd.DataFrame, labels: pd.Index) -> None:
    if len(labels):
        table[MARK_COLUMN] = pd.Series(
            [MARK if label in labels else None for label in table.index], table.index
        )
