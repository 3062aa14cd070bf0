"""Reads the profiles in a net: SimBench's `net.profiles`, or `ConstControl` controllers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.demand import Profiles
from pp_storage_planning.grid.working_copy import in_service
from pp_storage_planning.wording import listing


class SimbenchSource(NamedTuple):
    """Where `net.profiles` holds the factors for one column of an element table.

    Attributes:
        tables: The keys in `net.profiles` to search.
        suffix: What follows an element's `profile` in the name of its column of factors.
    """

    tables: tuple[str, ...]
    suffix: str = ""


SIMBENCH_SOURCES = {
    ("load", "p_mw"): SimbenchSource(tables=("load",), suffix="_pload"),
    ("load", "q_mvar"): SimbenchSource(tables=("load",), suffix="_qload"),
    ("sgen", "p_mw"): SimbenchSource(tables=("powerplants", "renewables")),
    ("storage", "p_mw"): SimbenchSource(tables=("storage",)),
}


def profiles_from_net(net: pandapowerNet, notes: list[str]) -> Profiles:
    """Return the profiles that the net carries, in absolute values.

    Its controllers take precedence, since they are what `run_timeseries` would replay.
    """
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
    """Return the labels of the `ConstControl` controllers in service that have a data source."""
    controllers = in_service(net.controller)["object"]
    has_data = [
        isinstance(controller, ConstControl) and controller.data_source is not None
        for controller in controllers
    ]
    return controllers.index[np.array(has_data, bool)]


def simbench_stamps(net: pandapowerNet, profiles: Profiles) -> pd.DatetimeIndex | None:
    """Return the times in `net.profiles` that belong to the steps of `profiles`.

    The result is None unless `profiles` has as many rows, or is recognisably an excerpt.
    """
    if not _has_simbench_profiles(net):
        return None
    load_table = net.profiles["load"]
    if "time" not in load_table:
        return None

    index = next(iter(profiles.values())).index
    if len(index) == len(load_table):
        rows = np.arange(len(load_table))
    elif _is_simbench_excerpt(net, profiles, index):
        rows = load_table.index.get_indexer(index)
    else:
        return None

    try:
        stamps = pd.DatetimeIndex(pd.to_datetime(load_table["time"], dayfirst=True)).rename(None)
    except ValueError:
        return None
    if stamps.tz is None and stamps.has_duplicates:
        # SimBench writes German local time, with the autumn hour twice.
        is_summer_time = ~stamps.duplicated()
        stamps = stamps.tz_localize("Europe/Berlin", ambiguous=is_summer_time, nonexistent="NaT")
    return stamps[rows]


def _has_simbench_profiles(net: pandapowerNet) -> bool:
    tables = net.get("profiles")
    return (
        isinstance(tables, dict)
        and isinstance(tables.get("load"), pd.DataFrame)
        and len(tables["load"]) > 0
    )


def _is_simbench_excerpt(net: pandapowerNet, profiles: Profiles, index: pd.Index) -> bool:
    """Return whether `profiles` holds those rows of `net.profiles` that its `index` names.

    Row labels alone prove nothing, as resampled profiles are numbered from zero too. So the
    powers of the loads are compared as well.
    """
    load_table = net.profiles["load"]
    if index.inferred_type != "integer" or not index.isin(load_table.index).all():
        return False
    p_mw = profiles.get(("load", "p_mw"))  # step by load
    if p_mw is None or "profile" not in net.load:
        return False
    loads = p_mw.columns
    factor_names = net.load.profile[loads] + SIMBENCH_SOURCES["load", "p_mw"].suffix
    factors = load_table.reindex(index=p_mw.index, columns=factor_names)
    simbench_p_mw = factors.to_numpy(float) * net.load.p_mw[loads].to_numpy()
    return bool(np.allclose(simbench_p_mw, p_mw.to_numpy()))


def _simbench_profiles(net: pandapowerNet) -> Profiles:
    """Multiply the factors in `net.profiles` by the powers in the element tables."""
    profiles = {}
    findings = Findings()
    for (element, column), source in SIMBENCH_SOURCES.items():
        profile_names = net[element].reindex(columns=["profile"]).profile.dropna()
        factor_names = profile_names.astype(str) + source.suffix  # by element
        if not len(factor_names):
            continue
        factors = _simbench_factors(net, source)
        missing = factor_names[~factor_names.isin(factors.columns)]
        if len(missing):
            findings.append(
                f"net.profiles lacks {listing(missing.unique())}, "
                f"for {element} {listing(missing.index)}."
            )
            continue
        labels = factor_names.index
        element_factors = factors[factor_names].to_numpy(float)  # step by element
        table_values = net[element].loc[labels, column].to_numpy(float)
        profiles[element, column] = pd.DataFrame(
            element_factors * table_values, index=factors.index, columns=labels
        )
    findings.raise_any()
    return profiles


def _simbench_factors(net: pandapowerNet, source: SimbenchSource) -> pd.DataFrame:
    """Return the source's factors, step by name. Of two with the same name, the first counts."""
    tables = [net.profiles.get(name, pd.DataFrame()) for name in source.tables]
    factors = pd.concat(tables, axis=1)
    return factors.loc[:, ~factors.columns.duplicated()]


def _controller_profiles(net: pandapowerNet) -> Profiles:
    """Collect the values that the `ConstControl` controllers would set at each step."""
    table = net.controller.loc[profile_controllers(net)]

    def execution_order(label: int) -> tuple[float, float]:
        return np.max(table.level[label]), np.max(table.order[label])

    series_by_key: dict[tuple[str, str], dict[int, pd.Series]] = {}
    findings = Findings()
    # Where two set the same value, the one that acts last wins.
    for label in sorted(table.index, key=execution_order):
        controller = table.at[label, "object"]
        with findings.gather():
            for element_label, values in _controlled_values(controller, label).items():
                key = (controller.element, controller.variable)
                series_by_key.setdefault(key, {})[element_label] = values
    findings.raise_any()
    return {key: pd.DataFrame(series) for key, series in series_by_key.items()}


def _controlled_values(controller: ConstControl, label: int) -> dict[int, pd.Series]:
    """Return the series that one controller sets, by the label of each of its elements."""
    if not isinstance(controller.data_source, DFData):
        raise InputError(
            f"Controller {label} does not read from a DFData. Pass its values as profiles."
        )
    data = controller.data_source.df
    element_labels = np.atleast_1d(controller.element_index)
    names = pd.Index(np.atleast_1d(controller.profile_name))
    if not names.isin(data.columns).all() or len(names) not in (1, len(element_labels)):
        raise InputError(
            f"The profile_name of controller {label} does not match its data and its elements."
        )
    name_of_element = np.resize(names, len(element_labels))  # a single name serves them all
    return {
        element_label: data[name] * controller.scale_factor
        for element_label, name in zip(element_labels, name_of_element, strict=True)
    }
