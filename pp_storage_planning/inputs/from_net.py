"""Profiles that a net carries itself: SimBench's `net.profiles`, or `ConstControl` controllers."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.grid.working_copy import in_service
from pp_storage_planning.wording import listing

# The tables of net.profiles that serve each column, and the ending of their column names.
SIMBENCH_SOURCES = {
    ("load", "p_mw"): (("load",), "_pload"),
    ("load", "q_mvar"): (("load",), "_qload"),
    ("sgen", "p_mw"): (("powerplants", "renewables"), ""),
    ("storage", "p_mw"): (("storage",), ""),
}


def own_profiles(net: pandapowerNet, notes: list[str]) -> Profiles:
    """The net's controllers come first, since they are what `run_timeseries` would replay."""
    if len(profile_controllers(net)):
        if _has_simbench_profiles(net):
            notes.append(
                "The profiles come from the net's ConstControl controllers, not from net.profiles."
            )
        return _controller_profiles(net)
    if _has_simbench_profiles(net):
        return _simbench_profiles(net)
    raise InputError(
        "No profiles were given, and the net has neither net.profiles nor ConstControl controllers."
    )


def profile_controllers(net: pandapowerNet) -> pd.Index:
    controllers = in_service(net.controller)["object"]
    has_data = [
        isinstance(each, ConstControl) and each.data_source is not None for each in controllers
    ]
    return controllers.index[np.array(has_data, bool)]


def simbench_stamps(net: pandapowerNet, profiles: Profiles) -> pd.DatetimeIndex | None:
    """The times in `net.profiles`, if `profiles` has all its rows or is recognisably a part of them."""
    if not _has_simbench_profiles(net) or "time" not in (table := net.profiles["load"]):
        return None
    index = next(iter(profiles.values())).index
    if len(index) == len(table):
        rows = np.arange(len(table))
    elif (
        index.inferred_type == "integer"
        and index.isin(table.index).all()
        and _is_part(net, profiles)
    ):
        rows = table.index.get_indexer(index)
    else:
        return None
    try:
        stamps = pd.DatetimeIndex(pd.to_datetime(table["time"], dayfirst=True)).rename(None)
    except ValueError:
        return None
    if stamps.tz is None and stamps.has_duplicates:
        # SimBench writes German local time, with the autumn hour twice.
        stamps = stamps.tz_localize(
            "Europe/Berlin", ambiguous=~stamps.duplicated(), nonexistent="NaT"
        )
    return stamps[rows]


def _has_simbench_profiles(net: pandapowerNet) -> bool:
    tables = net.get("profiles")
    return (
        isinstance(tables, dict)
        and isinstance(tables.get("load"), pd.DataFrame)
        and len(tables["load"]) > 0
    )


def _is_part(net: pandapowerNet, profiles: Profiles) -> bool:
    """Row labels alone prove nothing, as resampled profiles are numbered from zero too."""
    given = profiles.get(("load", "p_mw"))
    if given is None or "profile" not in net.load:
        return False
    factors = net.profiles["load"].reindex(
        index=given.index, columns=net.load.profile[given.columns] + "_pload"
    )
    return bool(
        np.allclose(
            factors.to_numpy(float) * net.load.p_mw[given.columns].to_numpy(), given.to_numpy()
        )
    )


def _simbench_profiles(net: pandapowerNet) -> Profiles:
    profiles, findings = {}, Findings()
    for (element, column), (sources, ending) in SIMBENCH_SOURCES.items():
        names = net[element].reindex(columns=["profile"]).profile.dropna().astype(str) + ending
        if not len(names):
            continue
        factors = pd.concat(
            [net.profiles.get(source, pd.DataFrame()) for source in sources], axis=1
        )
        factors = factors.loc[:, ~factors.columns.duplicated()]
        if len(missing := names[~names.isin(factors.columns)]):
            findings.append(
                f"net.profiles lacks {listing(missing.unique())}, for {element} {listing(missing.index)}."
            )
            continue
        values = factors[names].to_numpy(float) * net[element].loc[names.index, column].to_numpy(
            float
        )
        profiles[element, column] = pd.DataFrame(values, factors.index, names.index)
    findings.raise_any()
    return profiles


def _controller_profiles(net: pandapowerNet) -> Profiles:
    columns: dict[tuple[str, str], dict[int, pd.Series]] = {}
    findings = Findings()
    table = net.controller.loc[profile_controllers(net)]
    # Where two set the same value, the one that acts last wins.
    for label in sorted(
        table.index, key=lambda row: (np.max(table.level[row]), np.max(table.order[row]))
    ):
        controller = table.at[label, "object"]
        if not isinstance(controller.data_source, DFData):
            findings.append(
                f"Controller {label} does not read from a DFData. Pass its values as profiles."
            )
            continue
        data = controller.data_source.df
        elements, names = (
            np.atleast_1d(controller.element_index),
            pd.Index(np.atleast_1d(controller.profile_name)),
        )
        if not names.isin(data.columns).all() or len(names) not in (1, len(elements)):
            findings.append(
                f"The profile_name of controller {label} does not match its data and its elements."
            )
            continue
        for element, name in zip(elements, np.resize(names, len(elements)), strict=True):
            values = data[name] * controller.scale_factor
            columns.setdefault((controller.element, controller.variable), {})[element] = values
    findings.raise_any()
    return {key: pd.DataFrame(series) for key, series in columns.items()}
