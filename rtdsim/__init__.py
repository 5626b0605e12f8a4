"""Residence time distributions and tracer transport in networks of compartments.

The names below are the public interface. Each is imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import RtdsimError
from .version import __version__

if TYPE_CHECKING:
    from .analysis.ages import mean_age, mixing_time
    from .analysis.distribution import Distribution, distribution
    from .analysis.frequency import frequency_response
    from .analysis.stirring import Mixing, mixing
    from .analysis.upsets import Funnel, Trace, funnel, trace
    from .fitting.fit import fit
    from .fitting.result import Fit, Ranking
    from .live.server import explore
    from .measurement.tracer import Tracer, tracer
    from .model.catalogue import load
    from .model.model import Model
    from .model.stimulus import Stimulus
    from .output.hdf5 import read
    from .reaction.conversion import Conversion, conversion, steady_state
    from .reaction.optimum import Optimum, optimize
    from .simulation.result import Result
    from .simulation.simulate import simulate
    from .sweeps.design import Design
    from .sweeps.result import Sweep
    from .sweeps.sweep import sweep

__all__ = [
    "Conversion",
    "Design",
    "Distribution",
    "Fit",
    "Funnel",
    "Mixing",
    "Model",
    "Optimum",
    "Ranking",
    "Result",
    "RtdsimError",
    "Stimulus",
    "Sweep",
    "Trace",
    "Tracer",
    "__version__",
    "conversion",
    "distribution",
    "explore",
    "fit",
    "frequency_response",
    "funnel",
    "load",
    "mean_age",
    "mixing",
    "mixing_time",
    "optimize",
    "read",
    "simulate",
    "steady_state",
    "sweep",
    "trace",
    "tracer",
]

_HOMES = {
    "Conversion": "reaction.conversion",
    "Design": "sweeps.design",
    "Distribution": "analysis.distribution",
    "Fit": "fitting.result",
    "Funnel": "analysis.upsets",
    "Mixing": "analysis.stirring",
    "Model": "model.model",
    "Optimum": "reaction.optimum",
    "Ranking": "fitting.result",
    "Result": "simulation.result",
    "Stimulus": "model.stimulus",
    "Sweep": "sweeps.result",
    "Trace": "analysis.upsets",
    "Tracer": "measurement.tracer",
    "conversion": "reaction.conversion",
    "distribution": "analysis.distribution",
    "explore": "live.server",
    "fit": "fitting.fit",
    "frequency_response": "analysis.frequency",
    "funnel": "analysis.upsets",
    "load": "model.catalogue",
    "mean_age": "analysis.ages",
    "mixing": "analysis.stirring",
    "mixing_time": "analysis.ages",
    "optimize": "reaction.optimum",
    "read": "output.hdf5",
    "simulate": "simulation.simulate",
    "steady_state": "reaction.conversion",
    "sweep": "sweeps.sweep",
    "trace": "analysis.upsets",
    "tracer": "measurement.tracer",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtdsim' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return __all__
