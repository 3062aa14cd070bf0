"""The package's exceptions."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class PlanningError(Exception):
    """Base class of every error that this package raises."""


class InputError(PlanningError, ValueError):
    """Bad input. `findings` holds one sentence or two for each fault that was found."""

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
def needing_extra(what: str, extra: str) -> Iterator[None]:
    """Around the import of an optional dependency."""
    try:
        yield
    except ImportError as error:
        raise MissingExtraError(
            f"{what} needs an extra: pip install 'pp-storage-planning[{extra}]'"
        ) from error


class PlanningWarning(UserWarning):
    """The returned plan does not hold the grid's limits."""


class Findings(list[str]):
    """Gathers faults, so that the user learns of all of them at once."""

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Keep the findings of an `InputError` from the block, and go on."""
        try:
            yield
        except InputError as error:
            self.extend(error.findings)

    def raise_any(self) -> None:
        if self:
            raise InputError(*dict.fromkeys(self))
