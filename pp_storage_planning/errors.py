"""The package's exceptions and warnings, and a list that collects the faults in the input."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class PlanningError(Exception):
    """Base class of every error that this package raises."""


class InputError(PlanningError, ValueError):
    """The input cannot be used. `findings` holds a sentence or two for each fault in it."""

    def __init__(self, *findings: str) -> None:
        super().__init__(*findings)
        self.findings = findings

    def __str__(self) -> str:
        if len(self.findings) == 1:
            return self.findings[0]
        return "\n- ".join([f"The input has {len(self.findings)} faults:", *self.findings])


class MissingExtraError(InputError, ImportError):
    """What was asked for needs an optional dependency."""


@contextmanager
def needing_extra(feature: str, extra: str) -> Iterator[None]:
    """Turn a failed import of an optional dependency into advice on how to install it.

    Args:
        feature: What needs the dependency, as the subject of a sentence.
        extra: The extra of this package that installs it.
    """
    try:
        yield
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs an extra: pip install 'pp-storage-planning[{extra}]'"
        ) from error


class PlanningWarning(UserWarning):
    """A plan does not hold the limits, or an optimal power flow is not what it may seem."""


class Findings(list[str]):
    """Collects the faults in the input, so that the user learns of all of them at once."""

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Catch an `InputError` from the `with` block, keep its findings, and go on after it."""
        try:
            yield
        except InputError as error:
            self.extend(error.findings)

    def raise_any(self) -> None:
        """Raise one `InputError` with every distinct finding, if there is any."""
        if self:
            raise InputError(*dict.fromkeys(self))


def warn_caller(message: str) -> None:
    """Give a `PlanningWarning` that points at the line from which this package was called."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, PlanningWarning, stacklevel=level)
