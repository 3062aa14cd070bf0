"""Sorts a net's controllers by what this package knows of them.

A subclass counts as its pandapower class as long as it overrides none of that class's methods.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController
from pandapower.control.run_control import get_controller_order

TAP_CLASSES = (DiscreteTapControl, ContinuousTapControl)
HARMLESS_METHODS = ("set_recycle",)  # it only says what a power flow may reuse


def controllers_in_service(net: pandapowerNet) -> pd.Series:
    """Return the controller objects in service, by their label."""
    return net.controller["object"][net.controller["in_service"].astype(bool)]


def in_order_of_action(net: pandapowerNet, labels: pd.Index) -> list[int]:
    """Return these labels in the order in which `run_timeseries` last lets each set its values."""
    if len(labels) < 2:
        return labels.tolist()
    table = net.controller.astype({"in_service": bool})
    _, by_level = get_controller_order(net, table)
    calls = [controller for level in by_level for controller, _ in level]
    last_call = {id(controller): number for number, controller in enumerate(calls)}
    return sorted(labels, key=lambda label: last_call[id(table.at[label, "object"])])


def levels_of(net: pandapowerNet, label: int) -> np.ndarray:
    """Return the levels of pandapower's control loop at which a controller acts."""
    return np.atleast_1d(net.controller.at[label, "level"]).astype(float)


def own_methods(instance: object) -> list[str]:
    """Return the names of pandapower's methods that a user's subclass has overridden."""
    own_class = type(instance)
    stock_class = next((base for base in own_class.__mro__ if _is_stock(base)), None)
    if stock_class in (None, own_class):
        return []
    return [
        name
        for name in dir(stock_class)
        if not name.startswith("__")
        and name not in HARMLESS_METHODS
        and _function_of(own_class, name) is not _function_of(stock_class, name)
    ]


def acts_as_in_pandapower(instance: object) -> bool:
    """Say whether an object is of one of pandapower's classes, or of one that acts the same."""
    has_stock_base = any(_is_stock(base) for base in type(instance).__mro__)
    return has_stock_base and not own_methods(instance)


def tap_controller_labels(net: pandapowerNet) -> pd.Index:
    """Return the labels of the tap controllers in service whose action this package follows."""

    def is_followed(controller: Any) -> bool:
        is_stock = isinstance(controller, TAP_CLASSES) and acts_as_in_pandapower(controller)
        return is_stock and controller.element == "trafo"

    return _labels_where(net, is_followed)


def der_controller_labels(net: pandapowerNet) -> pd.Index:
    """Return the labels of all the `DERController`s in service."""
    return _labels_where(net, lambda controller: isinstance(controller, DERController))


def profile_controller_labels(net: pandapowerNet) -> pd.Index:
    """Return the labels of the controllers in service that set values by the time step."""

    def has_profile(controller: Any) -> bool:
        if isinstance(controller, DERController):
            return controller.data_source is not None and controller.p_profile is not None
        if isinstance(controller, ConstControl):
            return controller.data_source is not None or "time_step" in own_methods(controller)
        return False

    return _labels_where(net, has_profile)


def element_labels(controller: Any) -> np.ndarray:
    """Return the labels of a controller's elements, of which it may hold one or several."""
    return np.atleast_1d(controller.element_index)


def written_labels(net: pandapowerNet, controller: ConstControl) -> np.ndarray:
    """Return the labels of a `ConstControl`'s elements, which it may also hold as a mask."""
    labels = element_labels(controller)
    if labels.dtype != bool:
        return labels
    if isinstance(controller.element_index, pd.Series):
        return controller.element_index.index[labels].to_numpy()
    table = net[controller.element]
    return table.index[np.flatnonzero(labels[: len(table)])].to_numpy()


def _labels_where(net: pandapowerNet, condition: Callable[[Any], bool]) -> pd.Index:
    controllers = controllers_in_service(net)
    return controllers.index[np.array([condition(each) for each in controllers], bool)]


def _is_stock(a_class: type) -> bool:
    return a_class.__module__.startswith("pandapower.")


def _function_of(a_class: Any, name: str) -> object:
    """Return a method as a plain function, and None for an attribute that only holds data."""
    attribute = getattr(a_class, name)
    if not callable(attribute):
        return None
    return getattr(attribute, "__func__", attribute)
