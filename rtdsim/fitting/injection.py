"""A test's tracer put into a model: where, as which stimulus, and how strong."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..engine import OneByOne
from ..errors import RtdsimError, quoted
from ..linear.steady import SteadySolver
from ..linear.transfer import steady_levels
from ..measurement.vessel import unit_or_none
from ..model.bound import BoundModel
from ..model.model import Model, bound_model
from ..model.network import Network
from ..model.stimulus import as_stimulus
from ..quantities.expression import parse
from ..simulation.ensemble import Ensemble
from .agreement import in_the_models_unit
from .target import Target


class Injection:
    """`flow` is that which the target's scales were worked out with, if they are from an amount.

    `per_unit` is the number of the model's time units in one of the test's.
    """

    def __init__(
        self,
        model: Model,
        target: Target,
        per_unit: float,
        at: str | None = None,
        flow: Any = None,
        species: Array | None = None,
    ) -> None:
        bound, self.per_unit, self._inert = bound_model(model), per_unit, target.inert
        self.is_closed = not len(bound.network.inlets)
        self.notes: list[str] = []
        self.species = np.zeros(len(target.units), int) if species is None else species  # of each column
        if bound.species and target.kind != "model":
            raise RtdsimError("a model with species is fitted to its own run", "Leave out --kind (kind=).")
        self._flow: float | None = None
        self._step_down = self._to_a_level = self._steadily = self.is_whole_feed = False
        if target.kind == "model":
            self._take_the_models_own(bound, target, at)
        else:
            self._take_the_tests(model, target, at, flow)
        self.steady_start = bound.spec.steady_start and target.kind == "model"
        self.steady_start |= self._steadily
        if bound.spec.steady_start and not self.steady_start:
            self.notes.append("the model's steady_start is not used: a fit starts from its baseline")
        if bound.network.decay.any() and not target.inert:
            self.notes.append(
                "the zones' decay acts on the tracer in this fit; if the tracer is inert, turn that off with "
                "--set decay=0 (fixed={'decay': 0}), and the fitted model keeps its decay"
            )

    def _take_the_models_own(self, bound: BoundModel, target: Target, at: str | None) -> None:
        if bound.spec.stimulus is None and not bound.species:
            hint = "Give the model a 'stimulus', or the test another kind."
            raise RtdsimError("the test is to be the model's own stimulus, but it has none", hint)
        if at is not None or target.inlet:
            hint = "Leave out --at and --inlet (at=, inlet=), or give the test another kind."
            raise RtdsimError("the model's own stimulus says how the tracer went in", hint)
        self.stimulus = bound.stimulus
        own = bound.mixture.units if bound.mixture and bound.species else [bound.inputs.concentration]
        pairs = [(own[species], unit_or_none(text)) for species, text in zip(self.species, target.units)]
        alike = [
            a.factor / b.factor if a.text and b.text and a.dimension == b.dimension else None
            for a, b in pairs
        ]
        for (ours, theirs), factor in zip(pairs, alike):
            if bound.species and ours.text and theirs.text and not factor:
                cause = f"the readings are in {theirs.text}, but their species is in {ours.text}"
                raise RtdsimError(cause, "Convert them with --calibration (calibration=).")
        self._factor: Any = np.array([[factor or 1.0] for factor in alike])

    def _take_the_tests(self, model: Model, target: Target, at: str | None, flow: Any) -> None:
        bound, per_unit = bound_model(model), self.per_unit
        network, names = bound.network, bound.topology.names
        inlets = network.inlets.tolist()
        kind = "ramp" if target.inlet else "pulse" if self.is_closed else target.kind
        if self.is_closed and target.kind == "washout" and target.to_a_level:
            raise RtdsimError(
                "the readings are taken to fall to their baseline, but a closed vessel keeps its tracer",
                "Give --kind pulse, and the reading before the test as --baseline (kind=, baseline=).",
            )
        # A washout starts from the steady state, which is not even after decay or with several feeds.
        self._step_down = kind == "washout"
        sites = inlets if self._step_down and at is None else _sites(bound, at)
        self._zones = sites or inlets or network.first_tank.tolist()
        self.is_whole_feed = set(self._zones) == set(inlets) and not bound.unsteady
        if self._step_down and at is not None and sites[0] not in inlets:
            raise RtdsimError(
                f"a washout cannot begin in {quoted(at)}", "Name the inlet that had the tracer."
            )
        kind, has_initial = "step" if self._step_down else kind, bool(network.initial.any())
        self._from_contents = has_initial and self.is_closed and at is None and bound.spec.stimulus is None
        self._to_a_level = target.to_a_level and (kind == "step" or self._from_contents)

        dose: dict[str, Any] = {"type": kind}
        if length := target.duration * per_unit:
            dose = {"type": "box", "duration": length, "level": 1 / length}
            if not set(self._zones) <= set(inlets) or not inlets:
                hint = "Leave out the duration, or let the tracer in at an inlet."
                raise RtdsimError("an injection that takes time cannot go straight into a tank", hint)
        if bound.unsteady and target.inlet:
            times, levels = target.inlet[0] + target.origin, target.inlet[1]
            later = np.append(0, times[times > 0])
            kind, dose = (
                "table",
                {
                    "type": "table",
                    "points": np.column_stack([later * per_unit, np.interp(later, times, levels)]),
                },
            )
            self.notes += ["the intervals leave out the noise in the inlet's readings"] * bool(
                target.inlet_noise
            )
        elif bound.unsteady and self._step_down:  # from the steady state, with a feed that ends at once
            dose = {"type": "box", "duration": 1e-12 * target.time[-1] * per_unit}
            self._step_down, self._steadily = False, True
        terms = [dose | {"at": names[zone]} for zone in sites] or [dose]
        if not (target.inlet or length) and (other := _unlike_a_test(bound)):
            self.notes.append(
                f"the model's own stimulus, {other}, is not used, and the test is taken as a sudden "
                f"{target.kind}; if it was that stimulus, give --kind model (kind='model')"
            )
        if self._from_contents:
            terms = []
            if network.initial[_reached(network)].all():
                raise RtdsimError(
                    "every zone has an initial concentration, so tracer and background cannot be told apart",
                    "Give them above the baseline, or say where the tracer went in with --at (at=).",
                )
        elif has_initial:
            terms.append({"type": "washout", "level": 0})
            self.notes.append(
                "the zones' initial concentrations are left out: a fit starts from its baseline"
            )
        self.stimulus = as_stimulus(terms[0] if len(terms) == 1 else terms)
        # A ramp's slope and a pulse's area have the time unit in them. A closed vessel's level has not.
        self._factor = {"ramp": 1 / per_unit, "pulse": 1.0 if self.is_closed else per_unit}.get(kind, 1.0)
        self._flow = None if flow is None else in_the_models_unit(model, "Q", flow) or float(network.feed)
        if self._flow == 0:
            raise RtdsimError("the amount cannot be compared with the model", "Give both units, or neither.")

    def sized(self, curves: Array, cases: Ensemble, zones: Array) -> Array:
        """From the curves of `stimulus`, by case, zone and time, to those that the scales multiply."""
        curves = curves * self._factor
        if self._flow:
            curves *= self._flow / _by_case(cases, 1, self._carrier)
        if self._step_down or self._to_a_level:
            levels = _by_case(cases, len(zones), lambda network: self._final_levels(network)[zones])
            curves = levels - curves if self._step_down else curves
            curves = curves / np.where(levels == 0, np.nan, levels) if self._to_a_level else curves
        return curves

    def _carrier(self, network: Network) -> Any:
        """The amount in `stimulus`, as a flow."""
        if self._from_contents:
            return (network.volume * network.initial)[_reached(network)].sum(0) / self.per_unit
        if self.is_closed:
            return (
                sum(network.volume[network.downstream(np.array([z]))].sum(0) for z in self._zones)
                / self.per_unit
            )
        return sum(network.throughput[z] if z in network.inlets else network.feed for z in self._zones)

    def _final_levels(self, network: Network) -> Array:
        feeds = np.zeros_like(network.volume)
        if self._from_contents:
            return feeds + self._carrier(network) * self.per_unit / network.volume[_reached(network)].sum(0)
        feeds[self._zones] = 1
        if self._inert or not network.decay.any():
            return SteadySolver(network, network.downstream(network.inlets))(feeds)
        if feeds.ndim > 1:
            raise OneByOne
        return steady_levels(network, feeds)


def _sites(bound: BoundModel, at: str | None) -> list[int]:
    """As asked; else as in the model's own stimulus; else every inlet, if there is a choice."""
    topology = bound.topology
    named = [at] if at is not None else [t.fields["at"] for t in bound.stimulus._terms if "at" in t.fields]
    return list(dict.fromkeys(map(topology.find, named))) or topology.inlets.tolist() * (
        len(topology.inlets) > 1
    )


def _unlike_a_test(bound: BoundModel) -> str:
    """The model's own stimulus in words, unless it is one pulse, step or washout at the time zero."""
    terms = bound.spec.stimulus._terms if bound.spec.stimulus else []
    types = list(dict.fromkeys(term.type for term in terms))
    late = any(np.any(dose.waveform.start) for dose in bound.inputs.doses) if terms else False
    if not late and types in ([], ["pulse"], ["step"], ["washout"]):
        return ""
    return " and ".join(f"a {kind}" for kind in types) + " that starts later" * late


def sets_its_size(model: Model, free: list[str]) -> bool:
    """Whether one of these parameters scales the model's own stimulus, as a fitted scale would."""
    bound, names = bound_model(model), frozenset({*model.parameters, "t"})
    sizes = [
        term.fields[key]
        for term in bound.stimulus._terms
        for key in ("amount", "level", "slope", "amplitude", "value")
        if isinstance(term.fields.get(key), str)
    ]
    used = {name for text in sizes for name in parse(text, names).names}
    return not bound_model(model).parameters.needed_by(used).isdisjoint(free)


def _reached(network: Network) -> Array:
    """The zones that the initial contents spread over."""
    has_initial, flowing, holding = (
        (each != 0).reshape(len(each), -1).any(1)
        for each in (network.initial, network.throughput, network.volume)
    )
    return network.downstream(np.flatnonzero(has_initial & flowing)) & holding


def _by_case(cases: Ensemble, count: int, figure: Callable[[Network], Any]) -> Array:
    found = np.full((cases.count, count), np.nan)

    def task(chosen: Array, bound: BoundModel) -> None:
        found[chosen] = np.reshape(figure(bound.network), (count, -1)).T

    cases.solve(task)
    return found[..., None]
