"""A study that later changes to the user's net and profiles do not touch."""

from __future__ import annotations

import copy
from weakref import WeakValueDictionary

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.grid.controller_kinds import tap_controller_labels
from pp_storage_planning.grid.der_controllers import followed_controllers
from pp_storage_planning.study.study import Study

# These may be large, and a study has read all that it needs of them.
UNUSED_KEYS = ("profiles", "output_writer")

# The copies that some snapshot still holds. The plans of a sweep share one in place of many.
_copies: WeakValueDictionary[tuple[object, ...], pd.DataFrame] = WeakValueDictionary()


def snapshot(study: Study) -> Study:
    """A study has its own tables, but shares the user's profiles and controller objects."""
    cases = []
    for case in study.cases:
        profiles = {key: _private_copy(key, frame) for key, frame in case.profiles.items()}
        cases.append(case.on_copies(_private_net(case.net), profiles))
    return study.with_cases(cases)


def _private_copy(key: tuple[str, str], frame: pd.DataFrame) -> pd.DataFrame:
    private = _copies.get((*key, frame.shape))
    if private is None or not private.equals(frame):
        private = frame.copy()
        _copies[*key, frame.shape] = private
    return private


def _private_net(net: pandapowerNet) -> pandapowerNet:
    slim_net = copy.copy(net)
    for key in UNUSED_KEYS:
        slim_net.pop(key, None)
    modelled = tap_controller_labels(net).union(followed_controllers(net).index)
    slim_net.controller = net.controller[net.controller.index.isin(modelled)]
    return copy.deepcopy(slim_net)
