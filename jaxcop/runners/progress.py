"""The clock of `max_time`, and the progress bar of one run."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

from jaxcop.compiler import cache
from jaxcop.runners.stepping import Report
from jaxcop.search.job import Job


class Clock:
    """Counts the wall time that a run may take, which leaves out compiling."""

    def __init__(self, seconds: float | None) -> None:
        self._limit, self._began = math.inf if seconds is None else seconds, self._now()

    @property
    def used(self) -> float:
        """The seconds since the start."""
        return self._now() - self._began

    @property
    def left(self) -> float:
        """The seconds to go, which may be infinite or negative."""
        return self._limit - self.used

    def share(self, runs: int) -> "Clock":
        """Return the clock for the first of so many runs that have the rest of the time."""
        return Clock(self.left / runs)

    @staticmethod
    def _now() -> float:
        return time.monotonic() - cache.seconds_building()


def is_shown(progress: bool | None) -> bool:
    """Whether to show a bar. `None` means in a terminal."""
    return bool(sys.stderr and sys.stderr.isatty()) if progress is None else progress


@contextlib.contextmanager
def bar(
    progress: bool | None, clock: Clock, evals_before: int
) -> Iterator[Callable[[Job, Report], None]]:
    """Yield a function that shows a run's progress. Unless asked for, a quick run shows none."""
    if not is_shown(progress):
        yield lambda job, report: None
        return
    from tqdm import tqdm

    def show(job: Job, report: Report) -> None:
        budget, used = int(job.max_evals), clock.used
        parts = [f"{report.evals:,}/{budget:,} evaluations"]
        if job.n_objectives == 1 and math.isfinite(report.fun):
            parts.append(f"best {report.fun:.8g}")
        if report.violation < math.inf:
            parts.append(f"violation {report.violation:.3g}")
        made = report.evals - evals_before
        left = min((budget - report.evals) * used / made if made else math.inf, clock.left)
        if left < math.inf:
            parts.append(f"{tqdm.format_interval(max(left, 0))} left")
        shown.set_description_str(", ".join(parts), refresh=False)
        share = max(report.evals / budget, used / max(used + clock.left, used, 1e-9))
        shown.update(share - shown.n)

    form = "{percentage:3.0f}%|{bar}| {desc}"
    delay = 0 if progress else 2
    with tqdm(total=1.0, bar_format=form, miniters=0, delay=delay, leave=bool(progress)) as shown:
        yield show
