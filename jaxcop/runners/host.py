"""Runs of a black-box problem, driven from the host so that every call is counted."""

import functools
from collections.abc import Callable

from jaxcop.core.blackbox import Caller
from jaxcop.core.failures import Tally
from jaxcop.core.result import Result, Status
from jaxcop.runners import probing, saved
from jaxcop.runners.hosted import HostedRun
from jaxcop.runners.request import Request
from jaxcop.runners.stepping import Report
from jaxcop.search.driver import Seed
from jaxcop.search.job import Job


def run(request: Request) -> Result:
    """Run the seeds one after another."""
    start = functools.partial(_Course, request, tally := Tally(request.problem.name))
    result = request.watch.follow(start, request.seeds, request.progress)
    tally.warn()
    return result


class _Course:
    def __init__(self, request: Request, tally: Tally, seed: Seed) -> None:
        problem, watch = request.problem, request.watch
        assert problem.black_box is not None
        self.every, self._caller = watch.every or 1, Caller(problem, tally)
        self._run = HostedRun(request.job, seed, problem.black_box.sizes, request.replan)
        self._may_replan = request.replan is not None
        if watch.checkpoint is not None:
            functions = (problem.objective, problem.ineq, problem.eq)
            self.data = saved.Data(request.job.solver, problem.space, problem.args, functions)
        if watch.stored is not None:
            self._run.load(watch.stored, self.data)
            if self._run.evals and not problem.noisy:
                probing.check_black_box(watch.stored.path, problem, self.job, self._run.result())
        self._run.advance()

    @property
    def job(self) -> Job:
        return self._run.batch.job

    @property
    def done(self) -> bool:
        return self._run.done

    @property
    def report(self) -> Report:
        batch = self._run.batch
        return batch.step.report._replace(evals=batch.evals)

    def advance(self, go_on: Callable[[], bool]) -> None:
        batch = self._run.batch
        rows = batch.waiting()
        if not batch.sheet.settled and not self._may_replan:
            go_on = functools.partial(self._go_on_unless_miscounted, go_on)
        elif not batch.sheet.settled and batch.step.stepper is None:
            # Few at first, since their values may show that another solver is to choose the rest.
            rows = rows[: max(batch.job.workers, batch.cost)]
        self._caller.evaluate(batch.points_at(rows), batch.sheet, rows, go_on)
        self._run.advance()

    def result(self, status: Status = Status.RUNNING) -> Result:
        return self._run.result(status)

    def save(self, path: saved.PathLike) -> None:
        self._run.save(path, self.data)

    def _go_on_unless_miscounted(self, go_on: Callable[[], bool]) -> bool:
        return not self._run.batch.miscounted and go_on()
