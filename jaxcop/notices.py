"""Short messages on standard error, for a user who is waiting."""

import contextlib
import sys
import threading
from collections.abc import Iterator

DELAY_SECONDS = 1.0


def tell(text: str) -> None:
    """Print a line."""
    if sys.stderr:
        print(f"jaxcop: {text}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def while_waiting(text: str) -> Iterator[None]:
    """In a terminal or a notebook, show a line for as long as slow work lasts."""
    stream, line, shown = sys.stderr, f"jaxcop: {text}", threading.Event()
    is_watched = stream and (stream.isatty() or "ipykernel" in sys.modules)
    if not is_watched or threading.current_thread() is not threading.main_thread():
        yield
        return

    def show() -> None:
        print(f"\r{line}", end="", file=stream, flush=True)
        shown.set()

    timer = threading.Timer(DELAY_SECONDS, show)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        if shown.is_set():
            print(f"\r{' ' * len(line)}\r", end="", file=stream, flush=True)
