"""The choice of an engine."""

import numpy as np

from ..engine import OneByOne, Request, Solution
from ..linear.engine import linear_engine
from ..linear.solvers.problem import Refusal

_MOST_ZONES = 40


def solve(request: Request) -> Solution:
    """The linear engine if it can, perhaps with cumulative flow for time; or else the general one."""
    bound, inputs = request.bound, request.inputs
    if inputs.mixed:
        return _of_a_mixture(request)
    if request.solver == "ndf":
        raise Refusal(request.solver, "is for models with species")
    if not bound.unsteady:
        if _leaks_by_rounding(request):
            from ..general.solution import GeneralSolution

            return GeneralSolution(request)
        if not inputs.age:
            return linear_engine(request)
        if bound.faults.cases:
            raise OneByOne
        from ..linear.ageing import Ageing

        return Ageing(request, linear_engine)
    from ..general.proportional import proportional
    from ..general.solution import GeneralSolution

    return proportional(request, linear_engine) or GeneralSolution(request)


def _leaks_by_rounding(request: Request) -> bool:
    """The linear engine adds up each tank's flows, which loses a feed that is far smaller than the rest."""
    network = request.bound.network
    if request.solver != "auto" or len(network.volume) > _MOST_ZONES or not np.any(network.is_lopsided):
        return False
    if request.bound.faults.cases:
        raise OneByOne
    return True


def _of_a_mixture(request: Request) -> Solution:
    bound = request.bound
    assert bound.mixture
    rates = bound.mixture.rates
    constant = not (bound.unsteady or rates.drivers or request.inputs.steady_start)
    if constant and not rates.nonlinear.any() and request.solver not in ("ndf", "fourier"):
        from ..linear.species import LinearSpecies

        return LinearSpecies(request)
    from ..general.mixture import mixture_engine

    return mixture_engine(request)
