"""Keeps the convex battery from charging and discharging at once.

That pays wherever stored energy has a negative value: at negative prices, and while a battery
fills up to hold a limit. There the battery gets an assumed direction, whose efficiency applies
whichever way the power flows. Nothing is then gained by doing both, and the power is still free to
turn round. If it does, the assumption follows it in the next round.

Arrays are step by site, and hold `CHARGE`, `DISCHARGE`, or 0 where nothing is assumed.
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Bools, Floats, Ints
from pp_storage_planning.formulations.storage import CHARGE, DISCHARGE
from pp_storage_planning.operation.problem import Dispatch, DispatchProblem

NOISE_SHARE = 3e-5  # of `unit_mw`: a smaller power is the solver's noise
MAX_WASTED_SHARE = 0.02  # of the batteries' throughput, for a dispatch to be worth building on


def has_wrong_efficiency(problem: DispatchProblem, dispatch: Dispatch) -> Bools:
    """Where a battery did both at once, or ran against its assumed direction."""
    return np.abs(dispatch.wasted_mw) > NOISE_SHARE * problem.unit_mw


def rests_on_waste(dispatch: Dispatch) -> bool:
    """Whether so much energy was wasted that the dispatch is nothing like a real one."""
    undecided_waste_mw = dispatch.wasted_mw[dispatch.assumed_direction == 0].sum()
    throughput_mw = np.abs(dispatch.power_mva.real + dispatch.wasted_mw).sum()
    return bool(undecided_waste_mw > MAX_WASTED_SHARE * throughput_mw)


def wrong_efficiency_cost(problem: DispatchProblem, dispatch: Dispatch) -> float:
    """What the energy that the convex problem miscounted is worth."""
    value_per_mw = dispatch.stored_value_per_mwh * problem.timeline.intervals.hours[:, None]
    return float(np.abs(dispatch.wasted_mw * value_per_mw).sum())


def next_directions(problem: DispatchProblem, dispatch: Dispatch) -> Ints:
    """The directions to assume in the round after this dispatch."""
    assumed = dispatch.assumed_direction
    is_wrong = has_wrong_efficiency(problem, dispatch)
    waste_pays = dispatch.stored_value_per_mwh < 0

    # Where waste does not pay, the convex battery is exact and needs no assumption.
    turned_round = is_wrong & (assumed != 0)
    directions = np.where(turned_round, -assumed * waste_pays, assumed)

    wastes = is_wrong & (assumed == 0)
    if not wastes.any():
        return directions
    # A wasteful solution splits the power between close sites at random, so they count together.
    p_mw = dispatch.power_mva.real + dispatch.wasted_mw
    nearby_direction = _direction_of(problem, p_mw @ _closeness(problem))
    return np.where((assumed == 0) & (wastes | waste_pays), nearby_direction, directions)


def final_directions(problem: DispatchProblem, dispatch: Dispatch) -> Ints:
    """The directions to hold the batteries to. This dispatch keeps them, so it stays possible."""
    assumed = dispatch.assumed_direction
    is_wrong = has_wrong_efficiency(problem, dispatch)
    could_waste = is_wrong.any(axis=0) & (dispatch.stored_value_per_mwh < 0)
    own_direction = _direction_of(problem, dispatch.power_mva.real)
    return np.where(is_wrong | (could_waste & (assumed == 0)), own_direction, assumed)


def _direction_of(problem: DispatchProblem, p_mw: Floats) -> Ints:
    return np.where(p_mw >= -NOISE_SHARE * problem.unit_mw, CHARGE, DISCHARGE)


def _closeness(problem: DispatchProblem) -> Floats:
    """Other site by site: the share of a site's resistance to the slacks that the other has too."""
    shared_resistance = problem.loss_curvature[:, problem.site_nodes]
    own_resistance = shared_resistance.diagonal()
    alone = np.eye(len(own_resistance))
    return np.divide(shared_resistance, own_resistance, out=alone, where=own_resistance > 0)
