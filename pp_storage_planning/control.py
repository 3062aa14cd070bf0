"""`StorageController`. Saved nets name this module, so the class must stay here."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl
from pandapower.control.basic_controller import Controller

from pp_storage_planning.criteria import Outage
from pp_storage_planning.grid.controller_kinds import levels_of
from pp_storage_planning.grid.write_controllers import NO_RECYCLING
from pp_storage_planning.inputs.horizon import time_zone_name
from pp_storage_planning.operation.rule.live import LiveRule, Timetable
from pp_storage_planning.operation.rule.live_input import read_controller_input
from pp_storage_planning.operation.rule.settings import Control, RuleSettings
from pp_storage_planning.options import Battery, Limits

SETTLED_SHARE = 1e-5  # of the rating: a smaller change of power is not worth another power flow
TAP_LEVEL = 0  # pandapower's default for tap controllers, which may be added later


class StorageController(Controller):
    """Runs storages in pandapower's control loop, by the rule of `Criteria(foresight=False)`.

    At each step they do the least that keeps the grid within its limits, with reactive power first.
    Otherwise they head for a target state of charge, or trade. `run_timeseries` leaves the state of
    charge at the end of each step in `net.storage.soc_percent`. A plain `run_control` sets the
    powers, and leaves the state of charge alone.

    Storages that share limits belong in one controller. `Plan.add_controllers` with `live=True`
    makes the one for a plan.

    Args:
        net: The net to add the controller to.
        element_index: One label in `net.storage`, or several. Each needs `sn_mva`, `max_e_mwh` and
            `soc_percent`.
        step_hours: The length of a time step.
        target_soc_percent: One target for all hours. By default it is the present `soc_percent`.
        control: In place of that, the `control` of a plan that has storages with these labels.
        battery: The efficiencies, the range of the state of charge, and whether Q may be used.
        limits: Those to hold, by default the net's own.
        outages: As in `Criteria`. While such an element is out of service, the limits are those
            of an outage.
        outage_limits: As in `Criteria`.
        start: The time at which the first step begins. By default it is midnight on 1 January. Time
            steps that are time stamps show the time themselves.
        prices: One for each step from `start` on. Only those that are published are looked at.
        time_steps: The labels of those steps, unless they are time stamps, or count from 0.
        level: As for any controller. By default it acts on each level on which a tap may move.
        order: Likewise. By default it acts after all that the net has.

    Raises:
        InputError: With every fault that was found. The net is unchanged.
    """

    json_excludes: ClassVar[list[str]] = [*Controller.json_excludes, "_live_rule"]
    # A net that was saved without these two has no outages.
    outages: Sequence[list[Any]] = ()
    outage_limits: dict[str, Any] | None = None

    def __init__(
        self,
        net: pandapowerNet,
        element_index: int | Iterable[int],
        *,
        step_hours: float,
        target_soc_percent: float | None = None,
        control: Control | None = None,
        battery: Battery = Battery(),
        limits: Limits = Limits(),
        outages: str | Sequence[Outage] | None = None,
        outage_limits: Limits | None = None,
        start: pd.Timestamp | str | None = None,
        prices: Sequence[float] | np.ndarray | pd.Series | None = None,
        time_steps: Iterable[Hashable] | None = None,
        level: float | list[float] | None = None,
        order: float | None = None,
        in_service: bool = True,
        name: str | None = None,
    ) -> None:
        checked = read_controller_input(
            net,
            element_index,
            step_hours=step_hours,
            target_soc_percent=target_soc_percent,
            control=control,
            battery=battery,
            limits=limits,
            outages=outages,
            outage_limits=outage_limits,
            start=start,
            prices=prices,
        )
        super().__init__(
            net,
            name=name,
            in_service=in_service,
            order=_last_order(net) if order is None else order,
            level=_tap_levels(net) if level is None else level,
        )
        net.controller.at[self.index, "recycle"] = NO_RECYCLING
        self.matching_params = {"index": self.index}  # it is no duplicate of any other

        # A saved net holds these attributes by name, so they are plain values, and must stay.
        self.element = "storage"
        self.element_index = checked.labels.tolist()
        self.step_hours = float(step_hours)
        self.settings = checked.settings.as_plain_values()
        self.battery = asdict(battery)
        self.limits = asdict(limits)
        self.outages = [list(outage) for outage in checked.outages]
        self.outage_limits = None if outage_limits is None else asdict(outage_limits)
        self.start = None if checked.start is None else checked.start.isoformat()
        self.time_zone = None if checked.start is None else time_zone_name(checked.start.tz)
        self.prices = None if checked.prices is None else checked.prices.tolist()
        self.time_steps = None if time_steps is None else [str(label) for label in time_steps]

    def time_step(self, net: pandapowerNet, time: Hashable) -> None:
        self._rule.begin_step(time)

    def initialize_control(self, net: pandapowerNet) -> None:
        # An inverter is quicker than a tap changer, and without it there may be no power flow.
        self.control_step(net)

    def is_converged(self, net: pandapowerNet) -> bool:
        storages = net.storage.loc[self.element_index]
        change_mva = self._rule.power_mva(net) - (storages.p_mw + 1j * storages.q_mvar).to_numpy()
        return bool((np.abs(change_mva) <= SETTLED_SHARE * storages.sn_mva.to_numpy()).all())

    def control_step(self, net: pandapowerNet) -> None:
        power_mva = self._rule.power_mva(net)
        net.storage.loc[self.element_index, "p_mw"] = power_mva.real
        net.storage.loc[self.element_index, "q_mvar"] = power_mva.imag

    def finalize_control(self, net: pandapowerNet) -> None:
        # This comes before the output writer, which so logs the end of the step.
        self._rule.end_step(net)

    def finalize_step(self, net: pandapowerNet, time: Hashable) -> None:
        # A step that did not converge has come here without the call above.
        self._rule.end_step(net)

    @property
    def _rule(self) -> LiveRule:
        """Built from the attributes on first use, since loading a net does not call `__init__`."""
        if "_live_rule" not in vars(self):
            start = None if self.start is None else pd.Timestamp(self.start)
            if start is not None and self.time_zone is not None:
                start = start.tz_convert(self.time_zone)
            self._live_rule = LiveRule(
                labels=pd.Index(self.element_index),
                settings=RuleSettings.from_plain_values(self.settings),
                battery=Battery(**self.battery),
                limits=Limits(**self.limits),
                outages=[(element, label) for element, label in self.outages],
                outage_limits=Limits(**self.outage_limits) if self.outage_limits else None,
                timetable=Timetable(self.step_hours, start, self.prices, self.time_steps),
            )
        return self._live_rule


def _tap_levels(net: pandapowerNet) -> Any:
    """pandapower never returns to a lower level, so the storages answer a move on its own level."""
    levels = {float(TAP_LEVEL)}
    for label, controller in net.controller["object"].items():
        if not isinstance(controller, ConstControl):
            levels.update(levels_of(net, label).tolist())
    return sorted(levels) if len(levels) > 1 else TAP_LEVEL


def _last_order(net: pandapowerNet) -> float:
    orders = [np.max(order).item() for order in net.controller["order"]]
    return float(max([0, *orders]) + 1)
