"""Shows the progress of a long run on one status line."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

# A run that ends sooner shows no status line, unless the user asked for one.
DEFAULT_DELAY_SECONDS = 1.0


class Progress:
    """Tells the user what the run is doing. Without a progress bar it is silent."""

    def __init__(self, bar: tqdm | None = None, prefix: str = "") -> None:
        self._bar = bar
        self._prefix = prefix

    def about(self, subject: str) -> Progress:
        """Return a view of the same status line that puts `subject` before each text."""
        return Progress(self._bar, f"{subject}: ")

    def show(self, text: str) -> None:
        """Replace the text of the status line."""
        if self._bar is not None:
            self._bar.set_description_str(self._prefix + text, refresh=False)
            self._bar.update()


@contextmanager
def progress_line(enabled: bool | None) -> Iterator[Progress]:
    """Open the status line for the length of a `with` block.

    With `enabled=None`, a long run shows it on a terminal and in a notebook, but not in a pipe.
    """
    is_shown = _is_interactive() if enabled is None else enabled
    if not is_shown:
        yield Progress()
        return
    with tqdm(
        bar_format="[{elapsed}] {desc}",
        desc="Planning",
        leave=False,
        delay=0 if enabled else DEFAULT_DELAY_SECONDS,
        miniters=1,
    ) as bar:
        yield Progress(bar)


def _is_interactive() -> bool:
    """Return whether the standard error stream goes to a notebook or a terminal."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
