"""What a result keeps of its net: enough to draw it, and to tell it from another."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from pp_storage_planning.grid.demand import PROFILED, Profiles
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.repairs import in_current_format, repair
from pp_storage_planning.grid.working_copy import (
    BUS_COLUMNS,
    FINITE_COLUMNS,
    POSITIVE_COLUMNS,
    in_service,
    slack_gens,
    working_copy,
)
from pp_storage_planning.wording import listing

OTHER_COLUMNS = {
    "bus": ("in_service",),
    "line": ("max_i_ka", "in_service"),
    "trafo": ("tap_pos", "in_service"),
    "trafo3w": ("in_service",),
    "impedance": ("rft_pu", "xft_pu", "in_service"),
    "switch": ("element", "closed"),
}
SAME_TO = 1e-6  # files round the last digits


@dataclass(frozen=True, kw_only=True, eq=False)
class Outline:
    name: str
    equipment: dict[
        str, pd.DataFrame
    ]  # by element; without what a replay overwrites, such as powers
    buses: pd.DataFrame  # the supplied ones: name, x, y, is_slack
    links: pd.DataFrame  # element, index, from_bus, to_bus
    limits: dict[str, float]  # of each kind that has the same one everywhere

    @classmethod
    def of(cls, net: pandapowerNet, grid: Grid) -> Outline:
        supplied = net.bus.loc[grid.node_of_bus.index].reindex(columns=["name", "geo"])
        buses = pd.DataFrame([_point(geo) for geo in supplied.geo], supplied.index, ["x", "y"])
        edges = create_nxgraph(net).subgraph(buses.index).edges(keys=True)
        links = [
            (element, int(label), int(start), int(end)) for start, end, (element, label) in edges
        ]
        rows = grid.limits.rows
        bounds = rows[grid.limits.is_current | ~rows.node.isin(grid.slack)].groupby("kind")["limit"]
        # Not the whole busbar that closed switches join to a slack.
        sources = [*in_service(net.ext_grid).bus, *slack_gens(net).bus]
        is_slack = grid.node_of_bus.isin(grid.slack) & buses.index.isin(sources)
        return cls(
            name=as_text(net.get("name")),
            equipment={
                element: _numbers(net[element], _columns(element))
                for element in ("bus", *BUS_COLUMNS)
            },
            buses=buses.assign(name=supplied["name"].map(as_text), is_slack=is_slack),
            links=pd.DataFrame(links, columns=["element", "index", "from_bus", "to_bus"]),
            limits={kind: float(each.iloc[0]) for kind, each in bounds if each.nunique() == 1},
        )

    def differences(self, net: pandapowerNet, setpoints: Profiles) -> list[str]:
        """How `net` differs from the one that was outlined, apart from what `setpoints` move."""
        private, found = working_copy(in_current_format(net, [])), []
        repair(private, [])
        for element, then in self.equipment.items():
            now = _numbers(private[element], list(then.columns))
            if len(gone := then.index.difference(now.index)):
                found.append(f"it lacks {element} {listing(gone, most=4)}")
            if len(
                new := now.index.difference(then.index).append(now.index[now.index.duplicated()])
            ):
                found.append(f"it also has {element} {listing(new, most=4)}")
            both = then.index.intersection(now.index).difference(new)
            for column in then:
                labels = (
                    both.difference(setpoints[element, column].columns)
                    if (element, column) in setpoints
                    else both
                )
                is_label = column.endswith(("bus", "element"))
                before, after = then.loc[labels, column], now.loc[labels, column]
                same = np.isclose(
                    before, after, rtol=0 if is_label else SAME_TO, atol=1e-9, equal_nan=True
                )
                if not same.all():
                    found.append(f"{column} differs at {element} {listing(labels[~same], most=4)}")
        return found


def as_text(name: Any) -> str:
    return "" if name is None or name is pd.NA or name != name else str(name)


def _columns(element: str) -> list[str]:
    groups = BUS_COLUMNS, POSITIVE_COLUMNS, FINITE_COLUMNS, OTHER_COLUMNS
    return [
        name
        for group in groups
        for name in group.get(element, ())
        if name not in PROFILED.get(element, ())
    ]


def _numbers(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    values = {
        name: pd.to_numeric(each, errors="coerce")
        for name, each in table.reindex(columns=columns).items()
    }
    return pd.DataFrame(values, table.index).astype(float)


def _point(geo: Any) -> tuple[float, float]:
    """NaN unless `geo` is a GeoJSON point."""
    try:
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (LookupError, TypeError, ValueError):
        return np.nan, np.nan
    return (x, y) if np.isfinite([x, y]).all() else (np.nan, np.nan)
