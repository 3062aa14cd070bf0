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
        self._outer: Deadline | None = None  # one that this cannot outlast

    @property
    def seconds_left(self) -> float:
        own_seconds = max(self._time_s - time.time(), 0.0)
        return own_seconds if self._outer is None else min(own_seconds, self._outer.seconds_left)

    @property
    def has_passed(self) -> bool:
        return not self.seconds_left

    def share_of_rest(self, share: float) -> Deadline:
        """Return a deadline after this share of the time that is left. It expires with this one."""
        earlier = Deadline(share * self.seconds_left)
        earlier._outer = self
        return earlier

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
