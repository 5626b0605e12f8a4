"""First-order reactions among several species, on the linear engine.

With rates c' = K c, each species gets a copy of the network, and the copies are joined: in a tank by flows K
V, and at a plug's entrance by the shares exp(K delay). That holds for the stand-ins of shaped zones too,
since such a reaction commutes with the transport inside one zone. A measured zone is split into the modes of
K, each of which only decays. A source is a reaction of one more species, which is 1 everywhere.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..engine import Method, Request, Samples, Solution
from ..errors import RtdsimError, quoted
from ..memo import Memo
from ..model.inputs import Dose, Inputs
from ..model.network import Network
from ..model.rates import gone_negative
from ..quantities.units import UNITLESS
from ..signals.curves import resolved
from ..signals.piecewise import Piecewise
from ..signals.waveforms import Pieces, Step
from ..zones.shape import Shape
from ..zones.types import DEAD, INLET, JUNCTION, PLUG, SHAPED, TANK
from .expand import expand
from .solution import StateSpaceSolution


class _Builder:
    """Of a network in which a zone's throughput is free to differ from what enters it."""

    def __init__(self) -> None:
        self.count, self.shapes = 0, dict[int, Shape]()
        self._zones: list[list[Array]] = []
        self._streams: list[list[Array]] = []

    def zones(
        self, roles: Array | int, volume: Array | float, flow: Array | float, decay: Array | float
    ) -> Array:
        self._zones.append([each.ravel() for each in np.broadcast_arrays(roles, volume, flow, decay)])
        self.count += (added := len(self._zones[-1][0]))
        return np.arange(self.count - added, self.count)

    def streams(self, source: Array, target: Array, flow: Array | float) -> None:
        source, target, flows = np.broadcast_arrays(source, target, flow)
        self._streams.append([each[flows != 0] for each in (source, target, flows)])

    def network(self) -> Network:
        (roles, volume, flow, decay), streams = (
            map(np.concatenate, zip(*e)) for e in (self._zones, self._streams)
        )
        source, target, flows = streams
        return Network(
            roles, source, target, flows, flow, volume, 0 * volume, decay, self.shapes, coupled=True
        )


class LinearSpecies(Solution):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        bound, inputs, build = request.bound, request.inputs, _Builder()
        mixture = bound.mixture
        assert mixture is not None
        self._count = count = len(mixture.units)
        expanded = expand(bound.network)
        network, owner = expanded.network, np.arange(len(bound.network.volume))[expanded.owner]
        matrices = self._matrices()[owner]
        width, roles = matrices.shape[1], network.roles
        initial = np.pad(inputs.initial, [(0, 0), (0, width - count)], constant_values=1)[owner]
        multiples, back = (
            np.pad(e[0], [(0, 0), (0, width - count)], constant_values=v)
            for e, v in zip(mixture.sharing(bound.network.flow[None]), (1, 0))
        )
        multiples = np.pad(multiples, [(0, len(network.flow) - len(multiples)), (0, 0)], constant_values=1)
        back = np.pad(back, [(0, len(roles) - len(back)), (0, 0)])
        holding, measured = (
            np.isin(roles, (TANK, DEAD)),
            np.isin(np.arange(len(roles)), list(expanded.kernels)),
        )
        # A tank with no flow is given one, which its decay makes up for.
        volume = np.where(holding, network.volume, 1)
        flow = np.where(roles == DEAD, volume * (abs(matrices).max((1, 2)) + 1e-100), network.throughput)
        decay = (network.throughput[:, None] - flow[:, None] - back) / volume[:, None] - matrices.diagonal(
            0, 1, 2
        )
        kinds = np.where(holding, TANK, np.where(measured, JUNCTION, roles))
        self._nodes = nodes = build.zones(
            kinds[:, None], (network.volume * ~measured)[:, None], flow[:, None], decay * holding[:, None]
        ).reshape(-1, width)
        coupling = matrices[holding] * (1 - np.eye(width)) * volume[holding, None, None]
        build.streams(nodes[holding, None], nodes[holding, :, None], coupling)
        carried, direct = network.flow[:, None] * multiples, roles[network.target] != PLUG
        build.streams(nodes[network.source[direct]], nodes[network.target[direct]], carried[direct])
        doses = [Dose(int(nodes[dose.zone, dose.species]), dose.waveform) for dose in inputs.doses]
        doses += [Dose(int(node), Step(1.0)) for node in nodes[network.inlets, count:].ravel()]
        start = {"nodes": [nodes[holding].ravel()], "levels": [initial[holding].ravel()]}
        for plug in np.flatnonzero(roles == PLUG).tolist():
            if measured[plug]:
                entrance, gains = self._modes(build, plug, matrices[plug])
                start["nodes"].append(entrance)
                start["levels"].append(gains @ initial[plug])
            else:
                entrance, gains = nodes[plug], _exponential(matrices[plug] * network.space_time[plug])
                doses += self._pushed_out(
                    nodes[plug], matrices[plug], initial[plug], float(network.space_time[plug])
                )
            own = network.target == plug
            build.streams(nodes[network.source[own], None], entrance[:, None], gains * carried[own, None])
        # For each sum that is conserved: what has entered, has left, is in plugs, and is in tanks.
        weights = mixture.rates.invariants if not network.decay.any() else np.zeros((0, count))
        self._whole, plugs = float(expanded.content.sum()) or 1.0, roles == PLUG
        self._initial = weights @ (expanded.content @ initial[:, :count])
        self._gross = abs(weights) @ (expanded.content @ abs(initial[:, :count]))
        self._in_plugs = weights @ ((expanded.content * plugs) @ initial[:, :count])
        rates = np.zeros((4, len(roles), count))
        rates[0, network.inlets], rates[1] = (
            network.throughput[network.inlets, None],
            (back * ~holding[:, None])[:, :count],
        )
        rates[1, network.outlets], rates[2, plugs] = (
            network.throughput[network.outlets, None],
            -network.throughput[plugs, None],
        )
        np.add.at(rates[2], network.source[~direct], carried[~direct, :count])
        rates[3] = (expanded.content * holding)[:, None]
        tiny = np.full(len(weights), 1e-30 * (network.throughput.max() or 1))
        sums = [build.zones(TANK, self._whole, tiny, -tiny / self._whole) for _ in range(3)]
        sums.append(build.zones(JUNCTION, 0.0, self._whole + 0 * tiny, 0.0))
        for own, rate in zip(sums, rates):
            build.streams(nodes[:, :count], own[:, None, None], weights[:, None] * rate)
        levels = np.zeros(build.count)
        levels[np.concatenate(start["nodes"])] = np.concatenate(start["levels"])
        copies = bound.with_network(build.network())
        copies.topology = copy(bound.topology)
        copies.topology.memo, self._curves = Memo(), len(request.record) * count
        record = np.concatenate([nodes[request.record, :count].ravel(), *sums])
        inner = replace(
            request,
            bound=copies,
            inputs=Inputs(doses, levels, UNITLESS, UNITLESS),
            record=record,
            drains=record[:0],
        )
        self._inner, self._start = (
            StateSpaceSolution(inner),
            (initial * (roles != INLET)[:, None])[request.record, :count],
        )

    def _matrices(self) -> Array:
        """K by zone, with a last row and column for the sources if there are any."""
        bound, count = self.request.bound, self._count
        assert bound.mixture
        rates, nothing = bound.mixture.rates, np.zeros((len(bound.network.volume), count))
        found = rates.jacobian(nothing, nothing[:0], rates.active) - bound.network.decay[
            :, None, None
        ] * np.eye(count)
        if (sources := rates(nothing, nothing[:0], rates.active)).any():
            found = np.pad(np.concatenate([found, sources[..., None]], axis=2), [(0, 0), (0, 1), (0, 0)])
        return found

    def _modes(self, build: _Builder, zone: int, matrix: Array) -> tuple[Array, Array]:
        """A measured zone for each mode, and the share of each species that goes into it."""
        network = self.request.bound.network
        systems = [np.linalg.eig(-matrix)]
        if (
            np.linalg.cond(systems[0][1]) > 1e4
        ):  # equal rates are parted both ways, and the mean errs by the square
            own = matrix.diagonal()
            equal = abs(own[:, None] - own) <= 1e-4 * abs(own)
            shifts = 4e-4 * own * (np.tril(equal, -1).sum(1) - (equal.sum(1) - 1) / 2)
            systems = [np.linalg.eig(-matrix - sign * np.diag(shifts)) for sign in (1, -1)]
        decays, vectors = (np.hstack(each) for each in zip(*systems))
        worst = max(np.linalg.cond(each) for _, each in systems)
        if decays.imag.any() or worst > 1e5 or decays.real.min() < -1e-12 * abs(decays).max():
            raise RtdsimError(
                f"measured zone {quoted(self.request.bound.topology.names[zone])} cannot take reactions "
                "that grow, go round in a circle, or have three equal rates in a row",
                "Fit a model of tanks or dispersion to its curve, and use that in its place.",
            )
        modes = build.zones(
            SHAPED, network.volume[zone], network.throughput[zone], np.maximum(decays.real, 0)
        )
        build.shapes |= dict.fromkeys(modes.tolist(), network.shapes[zone])
        build.streams(modes, self._nodes[zone, :, None], vectors.real * network.throughput[zone])
        return modes, np.vstack([np.linalg.inv(each.real) for _, each in systems]) / len(systems)

    def _pushed_out(self, nodes: Array, matrix: Array, contents: Array, delay: float) -> list[Dose]:
        if not contents.any():
            return []

        def reacted(times: Array, _: Array) -> Array:
            return _exponential(matrix * times[..., None, None]) @ contents

        curves, doses = resolved(reacted, np.array([0, delay]), 1e-12), []
        for species in np.flatnonzero(curves.series.any((0, 1))).tolist():
            signal = curves[[species]].signal()
            rows = np.column_stack([curves.breaks, np.pad(signal.coefficients, [(0, 1), (0, 0)])])
            doses.append(Dose(int(nodes[species]), Pieces(rows)))
        return doses

    @property
    def method(self) -> Method:
        return self._inner.method

    def at(self, times: Array) -> Samples:
        found = self._inner.at(np.maximum(times, 0)).curves
        entered, left, piped, held = found[self._curves :, -1].reshape(4, -1) * self._whole
        found[: self._curves, times < 0] = self._start.reshape(-1, 1)
        gained = entered + self._injected(times.item(-1))
        gross = self._gross + max(abs(gained), default=0.0)
        conserved = np.column_stack([self._initial, gained, left, self._in_plugs + piped + held, gross])
        curves = found[: self._curves]
        return Samples(curves, conserved=conserved, warnings=self._negative(curves, times))

    def _negative(self, curves: Array, times: Array) -> list[str]:
        """Only a rate that uses a species without needing it can make that negative."""
        bound, matrices, found = self.request.bound, self._matrices(), []
        draining = np.asarray(((matrices < 0) & ~np.eye(matrices.shape[1], dtype=bool)).any((0, 2)))
        for species in np.flatnonzero(draining[: self._count]).tolist():
            own = curves[species :: self._count]
            if len(below := np.argwhere(-1e-5 * abs(own).max(initial=0) > own.T)):
                zone = bound.topology.names[self.request.record[below[0, 1]]]
                found.append(
                    gone_negative(bound.species[species], zone, bound.scales.time.show(times[below[0, 0]], 3))
                )
        return found

    def _injected(self, last: float) -> Array:
        """Straight into tanks."""
        request, amounts = self.request, np.zeros(self._count)
        for dose, signal in zip(request.inputs.doses, self.signals):
            if request.bound.network.declared[dose.zone] != INLET and signal.breaks[0] <= last * (1 + 1e-13):
                amounts[dose.species] += signal.impulse
        assert request.bound.mixture
        return (request.bound.mixture.rates.invariants @ amounts)[: len(self._initial)]

    def impulses(self, end: float) -> Array:
        rows = self._inner.impulses(end)
        return rows[rows[:, 1] < self._curves]

    def parts(self, start: float) -> list[tuple[Piecewise, float]]:
        return [
            (Piecewise(p.breaks, p.series[..., : self._curves]), lag) for p, lag in self._inner.parts(start)
        ]


def _exponential(matrices: Array) -> Array:
    from scipy.linalg import expm

    return expm(matrices)
