"""Which lines are closed, as integer constraints. Equation numbers are those of the `benders` paper."""

from __future__ import annotations

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints, connected_parts
from pp_storage_planning.grid.switching import Switchable
from pp_storage_planning.solving.integer import IntegerProgram

TANGENTS = 1.6 ** -np.arange(
    9.0
)  # flows, as shares of the largest, at which the linear losses are exact


def add_radial_states(program: IntegerProgram, grid: Switchable) -> Ints:
    """(8): whether each switchable line is closed, such that one path leads from each node to one slack.

    Nodes that fixed branches join act as one, and so do the slacks, which settles (8.a).
    """
    closed = program.bounded(len(grid), most=1, whole=True)
    if not len(grid):
        return closed
    meshed = grid.meshed
    between_slacks = np.column_stack([meshed.slack, np.roll(meshed.slack, 1)])
    part = connected_parts(
        meshed.node_count, np.vstack([np.delete(meshed.ends, grid.edges, axis=0), between_slacks])
    )
    count = part.max() + 1
    ends, root = part[meshed.ends[grid.edges]], part[meshed.slack[0]]
    is_fed = 1.0 * (np.arange(count) != root)

    feeds = program.bounded(
        len(grid), 2, most=(ends[:, :1] != ends[:, 1:])
    )  # whether the line feeds that end
    program.zero(0, (1, feeds[:, 0]), (1, feeds[:, 1]), (-1, closed))  # (8.b)
    program.add(program.zero(-is_fed)[ends], 1, feeds)  # (8.c), (8.d)
    # A ring that feeds itself meets all of that, so a token must also reach each part from the slacks.
    tokens = program.bounded(len(grid), 2)
    program.nonnegative(0, (count - 1, feeds), (-1, tokens))
    kept = program.zero(np.where(is_fed, -1, count - 1))
    program.add(kept[ends], 1, tokens)
    program.add(kept[ends[:, ::-1]], -1, tokens)
    return closed


class LinearFlow:
    """(9): the lossless flows for a `demand` in per unit of `base_mva`, step by node, on the lines that are `closed`.

    More demand can be added to the rows `balance`, which are P and Q by step by node. A limit may be passed by
    `missed`, so that there is always an answer. `squares` bounds P² + Q² from below by tangents, step by edge.
    """

    def __init__(
        self,
        program: IntegerProgram,
        grid: Switchable,
        closed: Ints,
        demand: Complexes,
        base_mva: float,
    ) -> None:
        meshed, steps = grid.meshed, len(demand)
        start, end = meshed.ends.T
        impedance, largest = (
            meshed.impedance * base_mva,
            2 * max(np.abs(demand).sum(axis=1).max(), 1),
        )
        self.resistance: Floats = impedance.real
        presence = program.variables(len(start))
        program.fix(np.delete(presence, grid.edges), 1)
        program.zero(0, (1, presence[grid.edges]), (-1, closed))
        flow, v = (
            program.variables(2, steps, len(start)),
            program.variables(steps, meshed.node_count),
        )
        self.missed = program.bounded(2, steps, 1)

        # (9.e) and (9.i), with the shunts at 1 pu.
        drawn = demand + np.conj(grid.radial(np.zeros(len(grid), bool)).node_shunt) / base_mva
        self.balance = program.zero(np.array([drawn.real, drawn.imag]))
        program.add(self.balance[..., start], 1, flow)
        program.add(self.balance[..., end], -1, flow)
        program.add(
            self.balance[..., meshed.slack], -1, program.variables(2, steps, len(meshed.slack))
        )
        closing = np.conj(grid.closing_shunt) / base_mva
        rows = self.balance[..., meshed.ends[grid.edges]]
        program.add(rows, np.array([closing.real, closing.imag])[:, None], closed[:, None])

        # (9.c), (9.d) and (9.f).
        program.fix(v[:, meshed.slack], meshed.slack_vm**2)
        drop = (
            (meshed.ratio**-2.0, v[:, start]),
            (-1, v[:, end]),
            (-2 * impedance.real, flow[0]),
            (-2 * impedance.imag, flow[1]),
        )
        for sign in (1, -1):
            program.nonnegative(
                1, (-1, presence), *((sign * factor, variables) for factor, variables in drop)
            )
        limited = np.flatnonzero(np.isfinite(meshed.max_vm))
        program.nonnegative(-(meshed.min_vm[limited] ** 2), (1, v[:, limited]), (1, self.missed[0]))
        program.nonnegative(meshed.max_vm[limited] ** 2, (-1, v[:, limited]), (1, self.missed[0]))

        # (9.a), (9.b), (9.g) and (9.h).
        apparent, limits = program.variables(steps, len(start)), meshed.current_limits
        program.add(
            program.cones(np.zeros((steps, len(start), 3))), 1, np.stack([apparent, *flow], axis=-1)
        )
        program.nonnegative(0, (largest, presence), (-1, apparent))
        per_limit = np.zeros(len(start))
        np.maximum.at(per_limit, limits.branch, np.abs(limits.by_current) * base_mva)
        program.nonnegative(0, (1, presence), (-per_limit, apparent), (1, self.missed[1]))

        self.squares, at = program.bounded(steps, len(start)), largest / 2 * TANGENTS[:, None, None]
        program.nonnegative(0, (1, self.squares), (-2 * at, apparent), (at**2, presence))
