"""The choice of an engine."""

from ..engine import OneByOne, Request, Solution
from ..linear.engine import linear_engine


def solve(request: Request) -> Solution:
    """The linear engine if it can, perhaps with cumulative flow for time; or else the general one."""
    bound, inputs = request.bound, request.inputs
    if not bound.unsteady:
        if not inputs.age:
            return linear_engine(request)
        if bound.faults.cases:
            raise OneByOne
        from ..linear.ageing import Ageing

        return Ageing(request, linear_engine)
    from ..general.proportional import proportional
    from ..general.solution import GeneralSolution

    return proportional(request, linear_engine) or GeneralSolution(request)
