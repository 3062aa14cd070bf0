"""The time by which a run must end."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pp_storage_planning.errors import PlanningError


class OutOfTimeError(PlanningError):
    """The deadline passed before there was any result."""


class Deadline:
    """A time on the wall clock, which other machines share."""

    def __init__(self, seconds_from_now: float = math.inf) -> None:
        self._time_s = time.time() + seconds_from_now

    @property
    def seconds_left(self) -> float:
        return max(self._time_s - time.time(), 0.0)

    @property
    def has_passed(self) -> bool:
        return not self.seconds_left

    def check(self) -> None:
        """Raise `OutOfTimeError` if the deadline has passed."""
        if self.has_passed:
            raise OutOfTimeError("The time limit was reached.")

    @contextmanager
    def expiring_on_error(self) -> Iterator[None]:
        """Let it pass if the `with` block fails, as at Ctrl-C, so that worker threads stop too."""
        try:
            yield
        except BaseException:
            self._time_s = -math.inf
            raise


NO_DEADLINE = Deadline()
