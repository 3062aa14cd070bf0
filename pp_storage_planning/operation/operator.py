"""Operates given batteries over the whole horizon, each part of the grid by itself."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pp_storage_planning.arrays import Ints
from pp_storage_planning.operation.fleet import Piece
from pp_storage_planning.operation.part_operator import PartOperator
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study


class Operator:
    """`by_part` has an operator for each of `study.parts`, with these sites, if that work is already done."""

    def __init__(
        self,
        study: Study,
        sites: pd.DataFrame,
        progress: Progress,
        by_part: Sequence[Operator] = (),
    ) -> None:
        self.study, self.sites, self.progress = study, sites, progress
        studies = [part.study for part in study.parts] or [study]
        self._columns = [
            np.flatnonzero(sites.bus.isin(each.grid.node_of_bus.index)) for each in studies
        ]
        self._parts: list[PartOperator] = [each._parts[0] for each in by_part] or [
            PartOperator(each, sites.iloc[columns], progress)
            for each, columns in zip(studies, self._columns, strict=True)
        ]

    def replayed_on(self, study: Study) -> Operator:
        """The same dispatch, in a study that differs only in its taps and limits."""
        twin = copy.copy(self)
        twin.study, twin.whole = study, self.whole
        return twin

    def failures(self, *, everywhere: bool = True) -> list[Ints]:
        """Some runs of steps in which the batteries fall short, from the most severe windows first."""
        return [run for part in self._parts for run in part.failures(everywhere=everywhere)]

    def unresolved_mwh(self) -> float:
        """Per year, with the batteries doing their best. Infinite if no curtailing or shedding holds the limits."""
        return sum(part.unresolved_mwh() for part in self._parts)

    @cached_property
    def whole(self) -> Piece:
        """The dispatch of the whole horizon."""
        pieces = [part.whole for part in self._parts]
        if len(pieces) == 1:
            return pieces[0]
        order, nodes = (
            np.argsort(np.concatenate(self._columns)),
            np.concatenate([p.nodes for p in self.study.parts]),
        )
        to_whole = sp.eye_array(self.study.grid.node_count, format="csr")[nodes]
        return Piece(
            steps=pieces[0].steps,
            power=np.hstack([piece.power for piece in pieces])[:, order],
            energy=np.hstack([piece.energy for piece in pieces])[:, order],
            relief_mw={
                kind: sp.hstack([piece.relief_mw[kind] for piece in pieces], format="csr")
                @ to_whole
                for kind in pieces[0].relief_mw
            },
            broken=np.any([piece.broken for piece in pieces], axis=0),
            missed_mw=np.sum([piece.missed_mw for piece in pieces], axis=0),
            strained=np.any([piece.strained for piece in pieces], axis=0),
        )
