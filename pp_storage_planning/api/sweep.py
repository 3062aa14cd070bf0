"""Plans again and again while one input changes."""

from __future__ import annotations

import dataclasses
import inspect
import math
import warnings
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.api import plan as api
from pp_storage_planning.api.classes.comparison import Comparison, side_by_side
from pp_storage_planning.errors import Findings, InputError, PlanningWarning
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.inputs.one_frame import SGEN_TYPES, is_of_type
from pp_storage_planning.inputs.profiles import ProfilesLike
from pp_storage_planning.wording import listing

OPTIONS = ("battery", "economics", "limits", "siting", "method")
BATTERY_COST = "battery_cost"
FACTORS = (BATTERY_COST, "load", "sgen", *SGEN_TYPES)


def sweep(
    net: pandapowerNet, profiles: ProfilesLike, over: str, values: Iterable[Any], **options: Any
) -> Comparison:
    """One plan for each of `values`, by any method. The net is not changed.

    Args:
        net: The grid.
        profiles: As in `plan`.
        over: A field of an option, such as "battery.cost_per_kwh" or "method.quantile"; or a factor:
            "battery_cost" on the costs per kWh and per kVA, or "load", "sgen", "pv" or "wind" on those elements.
        values: What that field or factor is to be.
        **options: Those of `plan`, except `write_back`.

    Warns:
        PlanningWarning: Once, if any of the plans does not hold the limits.
    """
    values = _checked_values(values)
    if "write_back" in options:
        raise InputError(
            "A sweep leaves the net alone. Call write_back on the plan that you choose."
        )
    arguments = inspect.signature(api.plan).bind(net, profiles, write_back=False, **options)
    arguments.apply_defaults()
    findings, runs = Findings(), {}
    for value in values:
        with findings.gather():
            runs[value] = arguments.arguments | _changes(arguments.arguments, over, value)
    findings.raise_any()
    with warnings.catch_warnings(action="ignore", category=PlanningWarning):
        plans = {value: api.plan(**run) for value, run in runs.items()}
    if broken := [value for value, plan in plans.items() if not plan.validation.ok]:
        warnings.warn(
            f"The plan breaks limits where {over} is {listing(broken)}.",
            PlanningWarning,
            stacklevel=2,
        )
    return side_by_side(plans, over)


def _checked_values(values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"values must be a list, not {values!r}.")
    plain = [value.item() if isinstance(value, np.generic) else value for value in values]
    plain = [
        tuple(value) if isinstance(value, list | np.ndarray | pd.Index) else value
        for value in plain
    ]
    if not plain or len(set(plain)) < len(plain):
        raise InputError("values must hold at least one value, and none twice.")
    return plain


def _changes(arguments: dict[str, Any], over: str, value: Any) -> dict[str, Any]:
    if over in FACTORS:
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"A factor on {over} must be a number of at least 0, not {value!r}.")
        if over != BATTERY_COST:
            return _scaled(arguments["net"], arguments["profiles"], over, float(value))
        battery = _option(arguments, "battery")
        costs = {name: getattr(battery, name) * value for name in ("cost_per_kwh", "cost_per_kva")}
        return {"battery": dataclasses.replace(battery, **costs)}
    name, _, field = str(over).partition(".")
    if name not in OPTIONS:
        raise InputError(
            f"over is {over!r}, but must be a field such as 'battery.cost_per_kwh', of {listing(OPTIONS)}, "
            f"or one of the factors {listing(map(repr, FACTORS))}."
        )
    option = _option(arguments, name)
    if field not in (fields := [each.name for each in dataclasses.fields(option)]):
        raise InputError(
            f"{type(option).__name__} has no field {field!r}. It has {listing(fields, most=20)}."
        )
    return {name: dataclasses.replace(option, **{field: value})}


def _option(arguments: dict[str, Any], name: str) -> Any:
    option = api.method_settings(arguments[name]) if name == "method" else arguments[name]
    if not dataclasses.is_dataclass(option) or isinstance(option, type):
        raise InputError(f"{name} must be made with {name.capitalize()}(...), but is {option!r}.")
    return option


def _scaled(net: pandapowerNet, profiles: ProfilesLike, kind: str, factor: float) -> dict[str, Any]:
    """Through `scaling`, which applies to profiles of every form. Inverters grow with their plant."""
    net, element = working_copy(net), "load" if kind == "load" else "sgen"
    table = net[element]
    labels = table.index[is_of_type(net, kind)] if kind in SGEN_TYPES else table.index
    if not len(labels):
        raise InputError(f"The net has no {kind} to scale.")
    factors = pd.Series(np.where(table.index.isin(labels), factor, 1.0), table.index)
    net[element] = table.assign(scaling=table.scaling * factors, sn_mva=table.sn_mva * factors)
    key = element, "scaling"
    if isinstance(profiles, dict) and isinstance(frame := profiles.get(key), pd.DataFrame):
        profiles = {**profiles, key: frame * factors.reindex(frame.columns, fill_value=1.0)}
    elif profiles is None and any(
        (getattr(each, "element", None), getattr(each, "variable", None)) == key
        for each in net.controller["object"]
    ):
        raise InputError(
            f"A controller sets the scaling of {element}, which this sweep needs. Pass the profiles instead."
        )
    return {"net": net, "profiles": profiles}
