"""One status line for a long run."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

QUIET_SECONDS = 1.0


class Progress:
    """Says what the run is doing. Without a bar it says nothing."""

    def __init__(self, bar: tqdm | None = None, subject: str = "") -> None:
        self._bar, self._subject = bar, subject

    def about(self, subject: str) -> Progress:
        return Progress(self._bar, f"{subject}: ")

    def show(self, text: str) -> None:
        if self._bar is not None:
            self._bar.set_description_str(self._subject + text, refresh=False)
            self._bar.update()


@contextmanager
def progress_line(wanted: bool | None) -> Iterator[Progress]:
    """With `wanted=None`, long runs show progress on a terminal and in a notebook, and none in a pipe."""
    if not (_someone_watches() if wanted is None else wanted):
        yield Progress()
        return
    delay = 0 if wanted else QUIET_SECONDS
    with tqdm(
        bar_format="[{elapsed}] {desc}", desc="Planning", leave=False, delay=delay, miniters=1
    ) as bar:
        yield Progress(bar)


def _someone_watches() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
