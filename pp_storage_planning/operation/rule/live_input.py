"""Checks the arguments of a `StorageController`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.arrays import Floats
from pp_storage_planning.criteria import Criteria, Outage
from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.convert import convert
from pp_storage_planning.grid.outages import outages_of
from pp_storage_planning.grid.repairs import repair_net
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.operation.rule.settings import MONTH_AND_HOUR, Control, RuleSettings
from pp_storage_planning.options import Battery, Limits, is_real_number
from pp_storage_planning.wording import listing


@dataclass(frozen=True)
class ControllerInput:
    """The arguments that had to be converted."""

    labels: pd.Index
    settings: RuleSettings
    outages: tuple[Outage, ...]
    start: pd.Timestamp | None
    prices: Floats | None


def read_controller_input(
    net: pandapowerNet,
    element_index: int | Iterable[int],
    *,
    step_hours: float,
    target_soc_percent: float | None,
    control: Control | None,
    battery: Battery,
    limits: Limits,
    outages: Any,
    outage_limits: Limits | None,
    start: pd.Timestamp | str | None,
    prices: Any,
) -> ControllerInput:
    """Raises `InputError` with every fault that was found."""
    net_copy = working_copy(net)
    if not isinstance(element_index, Iterable):
        element_index = [element_index]
    labels = pd.Index(list(element_index))
    findings = Findings()
    if not (is_real_number(step_hours) and 0 < step_hours < math.inf):
        findings.append(f"step_hours is {step_hours!r}, but must be a number above 0.")
    for name, value, option_class in (("battery", battery, Battery), ("limits", limits, Limits)):
        if not isinstance(value, option_class):
            findings.append(
                f"{name} must be a {option_class.__name__}, not {type(value).__name__}."
            )
    findings.extend(_storage_faults(net.storage, labels))
    with findings.gather():
        wanted = Criteria(outages=outages, outage_limits=outage_limits).outages
        checked_outages = outages_of(net_copy, wanted, may_have_begun=True)
    with findings.gather():
        start_stamp = _read_start(start)
    with findings.gather():
        price_values = _read_prices(prices)
    findings.raise_any()

    # What the rule cannot model is refused now, and not in the middle of a run.
    repair_net(net_copy, notes=[])
    convert(net_copy, limits, is_trial=True)
    if control is None:
        settings = _constant_settings(net.storage.loc[labels], target_soc_percent, battery)
    elif target_soc_percent is None:
        settings = RuleSettings.of(control, labels)
    else:
        raise InputError("Pass target_soc_percent or control, not both.")
    return ControllerInput(labels, settings, checked_outages, start_stamp, price_values)


def _storage_faults(storages: pd.DataFrame, labels: pd.Index) -> Iterator[str]:
    unknown = [label for label in labels if label not in storages.index]
    if unknown:
        yield f"net.storage has no label {listing(unknown)}."
    elif not len(labels) or not labels.is_unique:
        yield "element_index must name at least one storage, and each only once."
    else:
        columns = ["sn_mva", "max_e_mwh", "soc_percent", "scaling"]
        values = storages.loc[labels, columns].astype(float)
        is_finite = np.isfinite(values)
        requirements = {
            "sn_mva": ("above 0", is_finite.sn_mva & (values.sn_mva > 0)),
            "max_e_mwh": ("above 0", is_finite.max_e_mwh & (values.max_e_mwh > 0)),
            "soc_percent": ("from 0 to 100", values.soc_percent.round(6).between(0, 100)),
            "scaling": ("1", values.scaling == 1),
        }
        for column, (requirement, is_met) in requirements.items():
            if not is_met.all():
                yield f"The {column} of storage {listing(labels[~is_met])} must be {requirement}."


def _read_start(start: pd.Timestamp | str | None) -> pd.Timestamp | None:
    if start is None:
        return None
    try:
        stamp = pd.NaT if is_real_number(start) else pd.Timestamp(start)
    except (TypeError, ValueError):
        stamp = pd.NaT
    if stamp is pd.NaT:
        raise InputError(f"start is {start!r}, but must be a time, such as '2025-06-01 00:00'.")
    return stamp


def _read_prices(prices: Any) -> Floats | None:
    if prices is None:
        return None
    try:
        values = np.asarray(prices, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("prices must hold one finite number for each step.")
    return values


def _constant_settings(
    storages: pd.DataFrame, target_soc_percent: float | None, battery: Battery
) -> RuleSettings:
    """One target for all hours, and no reserve that trading would keep free."""
    soc_percent = storages.soc_percent.to_numpy(float)
    if target_soc_percent is not None and not (
        is_real_number(target_soc_percent) and 0 <= target_soc_percent <= 100
    ):
        raise InputError(
            f"target_soc_percent is {target_soc_percent!r}, but must be from 0 to 100."
        )
    table = np.zeros((len(MONTH_AND_HOUR), len(storages)))
    share = (storages.max_e_mwh / storages.max_e_mwh.sum()).to_numpy(float)
    target = soc_percent if target_soc_percent is None else target_soc_percent
    return RuleSettings(
        target_soc_percent=table + target,
        min_soc_percent=table,
        max_soc_percent=table + 100,
        start_soc_percent=soc_percent,
        pace_mw=storages.sn_mva.to_numpy(float) / battery.discharge_efficiency,
        discharging_share=share,
        charging_share=share,
        min_spread_per_mwh=np.zeros(len(storages)),
        time_zone=None,
    )
