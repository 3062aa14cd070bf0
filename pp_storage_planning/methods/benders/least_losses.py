"""The switch state with the least losses on one day: (12.b), (12.d) and (12.e) in the paper.

The search starts from such states. They play no part in its bounds, so a rough model will do.
"""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Bools, Complexes
from pp_storage_planning.formulations import storage
from pp_storage_planning.formulations.reconfiguration import LinDistFlow, add_radial_states
from pp_storage_planning.formulations.storage import Intervals
from pp_storage_planning.grid.switching import SwitchableGrid
from pp_storage_planning.methods.benders.days import Day, cyclic_intervals, with_node_count
from pp_storage_planning.methods.benders.point import Sizes
from pp_storage_planning.solving.integer import IntegerProgram
from pp_storage_planning.study.study import Study

MAX_BLOCK_HOURS = 2  # one interval stands for a block this long, which keeps the problem small
LIMIT_SLACK_COST = 100  # of exceeding a limit by all of it, as a multiple of the usual losses
# The state is only a starting point, so the solver may stop early.
RELATIVE_MIP_GAP = 0.01
MAX_NODES = 50


def least_loss_state(
    study: Study, grid: SwitchableGrid, day: Day, *, sizes: Sizes, time_limit_s: float
) -> Bools | None:
    """Return the radial state that holds the limits best on `day`, and then has the least losses.

    The state says whether each switchable line is closed. It is None if the solver finds none.
    """
    base_mva = study.main_case.peak_mva
    intervals_per_block = _intervals_per_block(day)
    demand_pu = with_node_count(day.demand_mva, grid.meshed.node_count) / base_mva
    demand_pu = _heaviest_of_each_block(demand_pu, intervals_per_block)
    blocks = cyclic_intervals(len(demand_pu), intervals_per_block * day.interval_hours)

    program = IntegerProgram()
    closed = add_radial_states(program, grid)
    flow = LinDistFlow(program, grid, closed, demand_pu, base_mva)
    _add_batteries(program, flow, study, blocks, sizes)

    # The losses are r S², in units of the mean resistance.
    resistance_pu = flow.resistance_pu
    relative_resistance = resistance_pu / resistance_pu.mean() if resistance_pu.any() else 1
    program.add_cost(relative_resistance, flow.apparent_squared)
    usual_losses = len(resistance_pu) ** 0.5
    program.add_cost(LIMIT_SLACK_COST * usual_losses, flow.limit_slack)

    solution = program.solve(
        absolute_gap=0,
        relative_gap=RELATIVE_MIP_GAP,
        max_nodes=MAX_NODES,
        time_limit_s=time_limit_s,
        is_small=False,
    )
    return None if solution.values is None else solution.values[closed] > 0.5


def _intervals_per_block(day: Day) -> int:
    """Return the most intervals that fit in a block and divide the day evenly."""
    max_count = max(int(MAX_BLOCK_HOURS / day.interval_hours), 1)
    return max(count for count in range(1, max_count + 1) if day.interval_count % count == 0)


def _heaviest_of_each_block(demand_pu: Complexes, intervals_per_block: int) -> Complexes:
    """Return the interval of each block that has the largest total, as block by node."""
    node_count = demand_pu.shape[1]
    by_block = demand_pu.reshape(-1, intervals_per_block, node_count)  # block by interval by node
    heaviest_interval = np.abs(by_block.sum(axis=2)).argmax(axis=1)
    return by_block[np.arange(len(by_block)), heaviest_interval]


def _add_batteries(
    program: IntegerProgram, flow: LinDistFlow, study: Study, blocks: Intervals, sizes: Sizes
) -> None:
    """Add batteries of the given sizes to the power balance of `flow`, in its per unit."""
    base_mva = study.main_case.peak_mva
    is_built = sizes.is_built
    nodes = study.candidates.to_numpy()[is_built]
    rating_pu, capacity_pu = program.add_variables(2, len(nodes))
    program.fix(rating_pu, sizes.sn_mva[is_built] / base_mva)
    program.fix(capacity_pu, sizes.e_mwh[is_built] / base_mva)

    either_direction = np.zeros((len(blocks.hours), len(nodes)), int)
    batteries = storage.add_batteries(
        program, study.options.battery, blocks, rating_pu, capacity_pu, modes=either_direction
    )
    storage.add_end_conditions(program, blocks, batteries)
    p_and_q = np.array([batteries.p_mw, batteries.q_mvar])
    program.add_to_rows(flow.balance_rows[..., nodes], 1, p_and_q)
