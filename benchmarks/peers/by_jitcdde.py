"""jitcdde: a delay equation, compiled to C or interpreted."""

import warnings
from contextlib import chdir
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
import sympy  # noqa: F401 (jitcdde would import it in the middle of a timed solve)
from jitcdde import jitcdde, t, y
from scipy.interpolate import CubicHermiteSpline

from ..network import Loop, Tanks
from ..timing import Array
from . import ATOL_SHARE, Method, Solve

KINK = 1e-12  # the width over which the past takes up the slope that the step starts with


def methods(network: Tanks | Loop, times: Array) -> list[Method] | str:
    if isinstance(network, Tanks):
        return "is for delay equations"
    return [
        Method("compiled", partial(_set_up, network, times, compiled=True)),
        Method("interpreted", partial(_set_up, network, times, compiled=False)),
    ]


def _set_up(loop: Loop, times: Array, compiled: bool) -> Solve:
    end, fresh = float(times[-1]), 1 - loop.returned
    slope = loop.rate * (fresh + loop.returned * y(0, t - loop.delay) - y(0))
    # A long max_delay keeps the whole history: reading it once beats one call for each output time.
    equation = jitcdde([slope], delays=[loop.delay], max_delay=2 * end, verbose=False)
    if compiled:
        # It builds with setuptools, which would take up the pyproject.toml of the working folder.
        with TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings(action="ignore"):
            equation.compile_C(simplify=False)

    def solve(rtol: float) -> Array:
        equation.purge_past()
        equation.add_past_points(
            [(-end, [0.0], [0.0]), (-KINK, [0.0], [0.0]), (0.0, [0.0], [loop.rate * fresh])]
        )
        equation.initial_discontinuities_handled = True
        if not compiled:
            equation.generate_lambdas(simplify=False)  # a new past discards them
        equation.set_integration_parameters(
            rtol=rtol, atol=rtol * ATOL_SHARE, first_step=loop.delay / 100, max_step=loop.delay, min_step=KINK
        )
        # Fixed steps, or stepping onto the first kink, give no less error for the time spent.
        equation.integrate(end - loop.delay)
        anchors = np.array([(a.time, a.state[0], a.diff[0]) for a in equation.get_state()])
        return CubicHermiteSpline(*anchors.T)(times - loop.delay)

    return solve
