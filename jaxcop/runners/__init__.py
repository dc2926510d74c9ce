"""Where runs execute. Each way is a module with a function `run(request) -> Result`."""

from jaxcop.runners import accelerator, cpu, host, segments, traced
from jaxcop.runners.request import Request, Runner


def choose(request: Request) -> Runner:
    """Return the way of running that suits a request."""
    if request.traced:
        return traced.run
    if request.problem.black_box is not None:
        return host.run
    if request.watch.wanted or (request.progress and len(request.seeds) == 1):
        return segments.run
    in_lanes = request.devices[0].platform != "cpu" and request.fused and not request.sharded
    return accelerator.run if in_lanes else cpu.run
