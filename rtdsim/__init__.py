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
    from .model.catalogue import load
    from .model.model import Model
    from .model.stimulus import Stimulus
    from .output.hdf5 import read
    from .simulation.result import Result
    from .simulation.simulate import simulate
    from .sweeps.design import Design
    from .sweeps.result import Sweep
    from .sweeps.sweep import sweep

__all__ = [
    "Design",
    "Distribution",
    "Model",
    "Result",
    "RtdsimError",
    "Stimulus",
    "Sweep",
    "__version__",
    "distribution",
    "load",
    "mean_age",
    "mixing_time",
    "read",
    "simulate",
    "sweep",
]

_HOMES = {
    "Design": "sweeps.design",
    "Distribution": "analysis.distribution",
    "Model": "model.model",
    "Result": "simulation.result",
    "Stimulus": "model.stimulus",
    "Sweep": "sweeps.result",
    "distribution": "analysis.distribution",
    "load": "model.catalogue",
    "mean_age": "analysis.ages",
    "mixing_time": "analysis.ages",
    "read": "output.hdf5",
    "simulate": "simulation.simulate",
    "sweep": "sweeps.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtdsim' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return __all__
