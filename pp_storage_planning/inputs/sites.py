"""The buses where batteries may go, and the batteries that a user chose."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.write_back import free_labels
from pp_storage_planning.options import Battery, Siting
from pp_storage_planning.wording import listing

SITE_COLUMNS = ["bus", "sn_mva", "max_e_mwh"]


def candidate_buses(net: pandapowerNet, grid: Grid, siting: Siting) -> pd.Series:
    """The node of each candidate bus. Fused buses are one candidate, under the first of their labels."""
    if siting.buses is None:
        nodes = grid.node_of_bus[~grid.node_of_bus.isin(grid.slack)].sort_index()
    else:
        _check_buses(net, grid, siting.buses, "Siting.buses")
        nodes = grid.node_of_bus.loc[list(siting.buses)]
    return nodes.drop_duplicates()


def check_size_ranges(battery: Battery, siting: Siting) -> None:
    """Raise if no battery at all could meet both the duration range and the size bounds."""
    findings = Findings()
    least_mwh = (siting.min_sn_mva or 0) * battery.min_duration_hours
    if siting.max_e_mwh is not None and least_mwh > siting.max_e_mwh:
        findings.append(
            f"Siting.min_sn_mva and Battery.min_duration_hours need at least {least_mwh:g} MWh, "
            f"but Siting.max_e_mwh is {siting.max_e_mwh:g}."
        )
    least_mva = (siting.min_e_mwh or 0) / battery.max_duration_hours
    if siting.max_sn_mva is not None and least_mva > siting.max_sn_mva:
        findings.append(
            f"Siting.min_e_mwh and Battery.max_duration_hours need at least {least_mva:g} MVA, "
            f"but Siting.max_sn_mva is {siting.max_sn_mva:g}."
        )
    findings.raise_any()


def site_table(
    net: pandapowerNet, buses: Iterable[int], sn_mva: Iterable[float], e_mwh: Iterable[float]
) -> pd.DataFrame:
    """Sites in the order of their buses, under the labels that they will have in `net.storage`."""
    table = pd.DataFrame(
        {"bus": list(buses), "sn_mva": list(sn_mva), "max_e_mwh": list(e_mwh)}, dtype=float
    )
    return table.astype({"bus": int}).sort_values("bus").set_axis(free_labels(net, len(table)))


def checked_sites(net: pandapowerNet, grid: Grid | None, sites: pd.DataFrame) -> pd.DataFrame:
    """The user's sites. They keep their labels if all of those are free in `net.storage`."""
    if not isinstance(sites, pd.DataFrame):
        raise InputError(
            f"sites must be a DataFrame with {listing(SITE_COLUMNS)}, not {type(sites).__name__}."
        )
    if len(sites) and (missing := [column for column in SITE_COLUMNS if column not in sites]):
        raise InputError(f"sites lacks the column {listing(missing)}.")
    table = sites.reindex(columns=SITE_COLUMNS).apply(pd.to_numeric, errors="coerce").astype(float)
    findings = Findings()
    for column in SITE_COLUMNS[1:]:
        if (bad := ~(np.isfinite(table[column]) & (table[column] > 0))).any():
            findings.append(
                f"sites.{column} must be a number above 0, but is not in row {listing(table.index[bad])}."
            )
    with findings.gather():
        _check_buses(net, grid, sites["bus"] if len(sites) else [], "sites")
    findings.raise_any()
    labels = table.index
    usable = labels.inferred_type == "integer" and labels.is_unique and labels.min() >= 0
    if not usable or labels.isin(net.storage.index).any():
        labels = free_labels(net, len(table))
    return table.astype({"bus": int}).set_axis(labels)


def _check_buses(net: pandapowerNet, grid: Grid | None, buses: Iterable[int], owner: str) -> None:
    labels, findings = pd.Index(list(buses)), Findings()
    known = labels.isin(net.bus.index)
    if not known.all():
        findings.append(
            f"{owner} names bus {listing(map(repr, labels[~known].tolist()))}, which is not in net.bus."
        )
    if grid is not None and len(dead := labels[known].difference(grid.node_of_bus.index)):
        findings.append(
            f"{owner} names bus {listing(dead)}, which is out of service or cut off from every slack."
        )
    findings.raise_any()
