"""Chooses the few limits that get a row in the convex problem.

A grid has hundreds of limits at each step, but a few batteries can only move them in a few ways.
Limits that respond *alike* to every battery, such as those of lines in series, form a group, and
holding the closest one of a group holds the rest. A limit that this misses is violated in the next
power flow, and is watched from then on.
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes, Floats, Ints
from pp_storage_planning.grid.power_flow.model import NO_NODE, Grid
from pp_storage_planning.grid.power_flow.sensitivities import voltage_response
from pp_storage_planning.operation.linearisation import OperatingPoint
from pp_storage_planning.operation.problem import DispatchProblem
from pp_storage_planning.operation.timeline import Slots, Timeline

ALIKE_SHARE = 0.2  # of the largest response: limits whose responses differ less are alike
TIGHT_EXCESS = -3  # tolerances: a limit that is this close is taken to bind
MIN_EXCESS_PER_MVA = 1e-9  # keeps the distance to a limit finite if no battery moves it


class LimitSelection:
    """Picks limits for one problem. Its results are masks, step by limit."""

    def __init__(self, problem: DispatchProblem) -> None:
        self._timeline = problem.timeline
        self._limits = self._timeline.grid.limits
        response = _response_by_topology(self._timeline, problem.site_nodes)
        self._excess_per_mva = np.abs(response).max(axis=0)  # limit by site
        self._max_excess_per_mva = self._excess_per_mva.max(axis=1, initial=MIN_EXCESS_PER_MVA)
        self._group: Ints  # by limit
        if problem.controls.kinds or not len(problem.site_nodes):
            self._group = np.arange(len(self._limits))  # controls can tell any two limits apart
        else:
            relative_response = np.hstack(list(response)) / self._max_excess_per_mva[:, None]
            self._group = self._groups_of_alike(relative_response)

    def exceeded(self, point: OperatingPoint, max_excess: Floats | float, slots: Slots) -> Bools:
        """The worst limits beyond `max_excess`, and the closest at steps without a power flow."""
        is_peak = self._limits.peaks(point.excess, max_excess)
        step, limit = np.nonzero(is_peak)
        is_chosen = self._closest_of_alike(step, limit, point.excess, slots)
        is_chosen[point.unsolved] |= self._closest_of_each_kind(point.excess[point.unsolved])
        return is_chosen

    def within_reach(self, point: OperatingPoint, swing_mva: Floats, slots: Slots) -> Bools:
        """Each limit that is tight at some step, wherever the batteries' swing may violate it.

        Otherwise the next dispatch would only move the violation to another step. `swing_mva` is
        by site or step by site, and is counted from the dispatch at `point`.
        """
        is_tight = self._limits.peaks(point.excess, TIGHT_EXCESS) | self._timeline.peaks
        tight_limits = np.flatnonzero(is_tight.any(axis=0))
        max_added_excess = swing_mva @ self._excess_per_mva[tight_limits].T
        step, column = np.nonzero(point.excess[:, tight_limits] > TIGHT_EXCESS - max_added_excess)
        return self._closest_of_alike(step, tight_limits[column], point.excess, slots)

    def _closest_of_alike(self, step: Ints, limit: Ints, excess: Floats, slots: Slots) -> Bools:
        """Of these pairs of a step and a limit: the closest one of each group in each slot."""
        overshoot_mva = excess[step, limit] / self._max_excess_per_mva[limit]
        slot_and_group = slots.of_step[step] * len(self._limits) + self._group[limit]
        closest_first = np.lexsort((-overshoot_mva, slot_and_group))
        is_first = np.diff(slot_and_group[closest_first], prepend=-1) != 0
        chosen = closest_first[is_first]
        is_chosen = np.zeros(excess.shape, bool)
        is_chosen[step[chosen], limit[chosen]] = True
        return is_chosen

    def _closest_of_each_kind(self, excess: Floats) -> Bools:
        """The violated limits, and the closest voltage and loading even if they hold."""
        is_closest = self._limits.peaks(excess, 0)
        for of_kind in self._limits.of_kind.values():
            if of_kind.stop > of_kind.start:
                worst_limit = of_kind.start + excess[:, of_kind].argmax(axis=1)
                is_closest[np.arange(len(excess)), worst_limit] = True
        return is_closest

    def _groups_of_alike(self, relative_response: Complexes) -> Ints:
        """By limit: the number of its group."""
        rounded = np.round(relative_response / ALIKE_SHARE)
        signature = np.column_stack([self._limits.is_current, rounded.real, rounded.imag])
        _, group = np.unique(signature.astype(int), axis=0, return_inverse=True)
        return group.ravel()  # a column in NumPy 2.0.0


def _response_by_topology(timeline: Timeline, site_nodes: Ints) -> Complexes:
    """Topology by limit by site. It is zero where a topology lacks the limit or the site."""
    topologies = timeline.topologies
    response = np.zeros((len(topologies), len(timeline.grid.limits), len(site_nodes)), complex)
    for of_topology, topology in zip(response, topologies, strict=True):
        own_nodes = topology.own_node[site_nodes]
        is_supplied = own_nodes != NO_NODE
        own_response = _excess_response(topology.grid, own_nodes[is_supplied])
        of_topology[np.ix_(topology.shared_limit, is_supplied)] = own_response
    return response


def _excess_response(grid: Grid, site_nodes: Ints) -> Complexes:
    """Limit by site: how the excess changes with a MW + j Mvar fed in, at no load.

    A current has no direction at no load, so it is counted along its largest response.
    """
    limits = grid.limits
    response = limits.phasors(voltage_response(grid, site_nodes)).T
    reference = limits.phasors(grid.no_load_voltage_pu[None])[0]
    if len(site_nodes):
        largest = response[np.arange(len(limits)), np.abs(response).argmax(axis=1)]
        reference = np.where(limits.is_current, largest, reference)
    response = response * np.exp(-1j * np.angle(reference))[:, None]
    response[limits.is_exchange] = -limits.import_sign[limits.is_exchange, None]
    return response * limits.scale[:, None]
