"""Moves the taps as pandapower's controllers do in `run_timeseries`, each step from the last one's positions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ContinuousTapControl

from pp_storage_planning.arrays import Complexes, Floats, Ints
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.demand import Demand
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.power_flow.solver import blocks, power_flow
from pp_storage_planning.grid.tap_changers import branch_of
from pp_storage_planning.grid.working_copy import in_service
from pp_storage_planning.grid.write_back import tap_controllers
from pp_storage_planning.wording import listing

MAX_MOVES = 30  # in one step, as in run_control
STEPS_AHEAD = 8  # solved at once for positions that will hardly come again


@dataclass(frozen=True, kw_only=True)
class _Controller:
    """Arrays are by its transformers."""

    label: int
    levels: Floats
    places: Ints  # among all controlled transformers
    nodes: Ints
    direction: Floats  # the move that lowers the voltage
    least: Floats
    most: Floats
    low: Floats
    high: Floats
    target: Floats | None  # of a continuous one
    taps_per_pu: Floats

    def wanted(self, vm: Floats, positions: Floats) -> Floats:
        """By step: where it moves its taps next, or where they are if it is content."""
        vm, now = vm[:, self.nodes], positions[self.places]
        if self.target is None:
            moves = self.direction * ((vm > self.high).astype(float) - (vm < self.low))
            return now + moves * np.where(moves > 0, now < self.most, now > self.least)
        moved = np.clip(
            now + self.direction * self.taps_per_pu * (vm - self.target), self.least, self.most
        )
        is_content = ~((vm <= self.low) | (vm >= self.high)) | (moved == now)
        return np.where(is_content.all(axis=1, keepdims=True), now, moved)


class TapControl:
    def __init__(self, net: pandapowerNet, grid: Grid) -> None:
        energised, slacks = branch_of(grid, "trafo").index, in_service(net.ext_grid).bus
        own = {}
        for label in tap_controllers(net):
            controller = net.controller.at[label, "object"]
            labels = pd.Index(np.atleast_1d(controller.element_index))
            buses = net.trafo[f"{controller.side}_bus"].reindex(labels)
            acts = labels.isin(energised) & buses.isin(grid.node_of_bus.index) & ~buses.isin(slacks)
            own[label] = labels, acts.to_numpy()
        every = [each for labels, acts in own.values() for each in labels[acts]]
        if twice := sorted({each for each in every if every.count(each) > 1}):
            raise InputError(f"More than one tap controller moves trafo {listing(twice)}.")
        self.labels: Ints = np.array(sorted(every), int)
        self._controllers = [
            self._read(net, grid, label, *own[label]) for label in own if own[label][1].any()
        ]

    def _read(
        self, net: pandapowerNet, grid: Grid, label: int, labels: pd.Index, acts: np.ndarray
    ) -> _Controller:
        controller, trafos = net.controller.at[label, "object"], net.trafo.loc[labels[acts]]
        least, most, step = (
            trafos[name].to_numpy(float) for name in ("tap_min", "tap_max", "tap_step_percent")
        )
        if (
            bad := ~(np.isfinite(least + most + step) & (step != 0) & trafos.tap_pos.notna())
        ).any():
            raise InputError(
                f"Controller {label} moves trafo {listing(trafos.index[bad])}, which lacks tap_pos, tap_min, tap_max "
                "or tap_step_percent."
            )

        def setting(name: str) -> Floats:
            return np.broadcast_to(np.asarray(getattr(controller, name), float), acts.shape)[acts]

        turn = np.sign(
            np.cos(np.deg2rad(trafos.tap_step_degree.astype(float).fillna(0).to_numpy()))
        )
        sides = np.where(trafos.tap_side == "hv", 1, -1) * (-1 if controller.side == "hv" else 1)
        buses = net.bus.vn_kv[trafos.hv_bus].to_numpy() / net.bus.vn_kv[trafos.lv_bus].to_numpy()
        target = setting("vm_set_pu") if isinstance(controller, ContinuousTapControl) else None
        is_bounded = target is None or controller.check_tap_bounds
        return _Controller(
            label=label,
            levels=np.atleast_1d(net.controller.at[label, "level"]).astype(float),
            places=np.searchsorted(self.labels, trafos.index),
            nodes=grid.node_of_bus[trafos[f"{controller.side}_bus"]].to_numpy(),
            direction=sides * np.sign(step) * turn,
            least=least if is_bounded else least - np.inf,
            most=most if is_bounded else most + np.inf,
            low=setting("vm_lower_pu") if target is None else target / (1 + setting("tol")),
            high=setting("vm_upper_pu") if target is None else target / (1 - setting("tol")),
            target=target,
            taps_per_pu=100 / step / (trafos.vn_lv_kv / trafos.vn_hv_kv).to_numpy(float) / buses,
        )

    def positions(self, grid: Grid, demand: Demand, names: pd.Index) -> Floats:
        """Step by transformer. `names` are those of the steps."""
        assert grid.taps is not None
        found, now = np.empty((len(names), len(self.labels))), grid.taps.table_positions
        for steps in blocks(grid, len(names)):
            voltages, at = _Voltages(grid, demand.at(steps)), 0
            while at < len(steps):
                vm = voltages.ahead(at, now)
                is_calm = (self._moved(self._controllers, vm, now) == now).all(axis=1)
                count = int(np.append(is_calm, False).argmin())
                if not count:
                    now, count = self._settled(voltages, at, now, names[steps[at]]), 1
                found[steps[at : at + count]] = now
                at += count
        return found

    def _settled(self, voltages: _Voltages, at: int, now: Floats, name: object) -> Floats:
        for level in np.unique(np.concatenate([each.levels for each in self._controllers])):
            active = [each for each in self._controllers if level in each.levels]
            for _ in range(MAX_MOVES + 1):
                last, now = now, self._moved(active, voltages.ahead(at, now)[:1], now)[0]
                if (now == last).all():
                    break
            else:
                restless = [each.label for each in active if (now != last)[each.places].any()]
                raise InputError(
                    f"Tap controller {listing(restless)} never comes to rest at {name}, so run_timeseries would fail "
                    "too. Make its band wider than a tap step, or take it out of service in net.controller."
                )
        return now

    @staticmethod
    def _moved(controllers: list[_Controller], vm: Floats, now: Floats) -> Floats:
        moved = np.tile(now, (len(vm), 1))
        for each in controllers:
            moved[:, each.places] = each.wanted(vm, now)
        return moved


class _Voltages:
    """Of a block of steps, for any positions. Whole positions come again, so they are solved to the block's end."""

    def __init__(self, grid: Grid, demand: Complexes) -> None:
        self._grid, self._demand = grid, demand
        self._known: dict[bytes, tuple[int, Floats]] = {}

    def ahead(self, at: int, positions: Floats) -> Floats:
        start, vm = self._known.get(key := positions.tobytes(), (at, np.zeros(0)))
        if at - start >= len(vm):
            is_whole = (positions == positions.round()).all() and len(self._known) < STEPS_AHEAD
            demand = self._demand[at : None if is_whole else at + STEPS_AHEAD].copy()
            assert self._grid.taps is not None
            self._grid.taps.set(demand, positions)
            self._known[key] = start, vm = at, np.abs(power_flow(self._grid, demand))
        return vm[at - start :]
