"""Shows the progress of a long run on one status line."""

from __future__ import annotations

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

# A run that ends sooner shows no status line, unless the user asked for one.
DEFAULT_DELAY_SECONDS = 1.0
TICK_SECONDS = 1.0  # the elapsed time moves on this often, however long one solve takes

logger = logging.getLogger(__name__)


class Progress:
    """Tells the user what the run is doing. Without a progress bar it only logs."""

    def __init__(self, bar: tqdm | None = None, prefix: str = "") -> None:
        self._bar = bar
        self._prefix = prefix

    def __getstate__(self) -> dict[str, object]:
        # A worker in another process has no status line.
        return {"_bar": None, "_prefix": self._prefix}

    @property
    def is_shown(self) -> bool:
        """Whether anyone would see a text, and so whether it is worth working out."""
        return self._bar is not None or logger.isEnabledFor(logging.INFO)

    def about(self, subject: str) -> Progress:
        """Return a view of the same status line that puts `subject` before each text."""
        return Progress(self._bar, f"{self._prefix}{subject}: ")

    def show(self, text: str) -> None:
        """Replace the text of the status line."""
        logger.info("%s%s", self._prefix, text)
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
    with (
        tqdm(
            bar_format="[{elapsed}] {desc}",
            desc="Reading the net and the profiles",
            leave=False,
            delay=0 if enabled else DEFAULT_DELAY_SECONDS,
            miniters=1,
        ) as bar,
        _ticking(bar),
    ):
        yield Progress(bar)


@contextmanager
def _ticking(bar: tqdm) -> Iterator[None]:
    """Redraw the line from a thread of its own, for the length of a `with` block."""
    has_ended = threading.Event()

    def tick() -> None:
        while not has_ended.wait(TICK_SECONDS):
            bar.update()

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()


def _is_interactive() -> bool:
    """Return whether the standard error stream goes to a notebook or a terminal."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
