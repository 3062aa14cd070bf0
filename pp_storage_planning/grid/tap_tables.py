"""Transformers whose ratio and impedance come from `net.trafo_characteristic_table`.

pandapower looks such a table up once for each id. So all the transformers that share an id get the
values of one tap position, wherever their own taps stand.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.grid.controller_kinds import element_labels, tap_controller_labels

TABLE = "trafo_characteristic_table"
ID_COLUMN = "id_characteristic_table"


def characteristic_ids(net: pandapowerNet) -> pd.Series:
    """Return the id of each two-winding transformer that follows the table, by its label."""
    trafos = net.trafo.reindex(columns=["tap_dependency_table", ID_COLUMN])
    follows_table = trafos.tap_dependency_table.isin([True]) & (TABLE in net)
    return trafos[ID_COLUMN][follows_table].dropna()


def missing_positions(net: pandapowerNet, label: int) -> list[int]:
    """Return the positions in a transformer's tap range that its characteristic lacks."""
    table = net[TABLE]
    known = table.step[table.id_characteristic == characteristic_ids(net)[label]]
    tap_min, tap_max = net.trafo.loc[label, ["tap_min", "tap_max"]]
    return np.setdiff1d(np.arange(int(tap_min), int(tap_max) + 1), known).tolist()


def sharing_with_controlled(net: pandapowerNet) -> list[pd.Index]:
    """Return each group of transformers that share an id, and of which a controller moves any."""
    controllers = net.controller.loc[tap_controller_labels(net), "object"]
    controlled = [label for controller in controllers for label in element_labels(controller)]
    ids = characteristic_ids(net)
    groups = ids.groupby(ids).groups.values()
    return [labels for labels in groups if len(labels) > 1 and labels.isin(controlled).any()]


def give_own_characteristics(net: pandapowerNet, labels: pd.Index) -> None:
    """Give each of these transformers a copy of its characteristic, under a new id.

    The tables are replaced, never edited, so `net` may share them with another net.
    """
    ids = characteristic_ids(net)
    ids = ids[ids.index.isin(labels)]
    if not len(ids):
        return
    table = net[TABLE]
    new_ids = int(table.id_characteristic.max()) + 1 + np.arange(len(ids))
    copies = [
        table[table.id_characteristic == old_id].assign(id_characteristic=new_id)
        for old_id, new_id in zip(ids, new_ids, strict=True)
    ]
    net[TABLE] = pd.concat([table, *copies], ignore_index=True)
    trafos = net.trafo.copy()
    trafos.loc[ids.index, ID_COLUMN] = new_ids
    net.trafo = trafos
