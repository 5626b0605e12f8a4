"""A model's flows, volumes and decay as functions of time. They are checked before any tracer moves.

A storage holds V = V0 + the integral of its inflow less its outflow. Call that U if nothing overflows. Then
it is full, and spills all that it would gain, just while U is above its capacity and above all its earlier
values.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from ..arrays import Array, assemble, scatter
from ..errors import RtdsimError, quoted, within
from ..quantities.quantity import Quantity
from ..signals.curves import Curves, at_nodes, merged, resolved
from ..signals.piecewise import Piecewise, horizon_of
from .bound import BoundModel
from .build import Found, decay_of, flows_of
from .faults import Faults, Impossible, TimeFaults, Unchecked

_BEYOND = 1 + 4e-12  # so that what arrives at the very end has a step of its own
TOLERANCE = 1e-12  # of the largest value of a flow


def hydraulics_of(bound: BoundModel, end: float) -> "Hydraulics":
    return bound.memo.get(Hydraulics, end, lambda: Hydraulics(bound, end), most=4)


def turnover_time(bound: BoundModel, span: float) -> float:
    """Roughly the volume over the mean feed, or without one over the largest flow, from 0 to `span` or
    later."""
    network = bound.network
    volume = float(network.volume.sum())
    if not volume and network.capacity is not None:
        volume = float(np.nan_to_num(network.capacity, posinf=0).sum())
    if bound.timetable:
        span = max(span, bound.timetable.last_change(bound.changing))
    rate = float(network.feed or network.flow.max(initial=0))
    means = hydraulics_of(bound, span := span or (rate and volume / rate) or 1.0).mean_flows
    rate = means[np.isin(network.source, network.inlets)].sum() or means.max(initial=0)
    return float(volume / rate) if volume and rate else span / 5


def flows_and_volumes(bound: BoundModel, zones: Array, times: Array) -> tuple[Array, Array]:
    """Zone by time: what leaves each, and what it holds."""
    if bound.unsteady:
        return hydraulics_of(bound, horizon_of(times.item(-1))).at(zones, times)
    flow, volume = (
        each[zones, None].repeat(len(times), 1) for each in (bound.network.throughput, bound.network.volume)
    )
    return flow, volume


class Hydraulics:
    """From time 0 to `end`. Each part is worked out when it is first asked for."""

    def __init__(self, bound: BoundModel, end: float) -> None:
        self._bound, self._topology, self._network, self.end = (
            bound,
            bound.topology,
            bound.network,
            end * _BEYOND,
        )
        end = self.end
        self._full: dict[int, Array] = {}  # rows of (from, until) for each storage that overflows
        self._largest = float(bound.network.flow.max(initial=0))  # of the flows that have been seen
        with within(bound.spec.file, bound.spec.text):
            self._breaks = bound.timetable.breaks(bound.changing, end) if bound.timetable else merged(end)
            self._find_overflows()
            if bound.unsteady and len(self._topology.fields["exchange"]):
                self._check_exchanges()

    def _check_exchanges(self) -> None:
        """A shaped zone keeps its shape, which a stagnant one does only if its exchange follows the flow."""
        bound, column = self._bound, self._topology.fields["exchange"]
        times = at_nodes(self.flows.breaks[:-1], self.flows.breaks[1:], np.array([0.21, 0.5, 0.83])).ravel()
        values = bound.timetable.values_at(times, times) if bound.timetable else bound.values
        given = [each.value / bound.scales.volume_rate.factor for each in column.evaluate(values)]
        shares = np.array([[vars(self._network.shapes[zone])["exchange"]] for zone in column.owners.tolist()])
        exchanges, following = column.spread(given, times.shape), shares * self.inflow(column.owners)(times).T
        if (wrong := abs(exchanges - following).max(1) > 1e-8 * exchanges.max(1)).any():
            hint = (
                "Write it as a multiple of that flow, which must not start at 0; or use tanks with 'between'."
            )
            raise column.error(int(wrong.argmax()), " must rise and fall with the flow through it", hint)

    def parameters(self, names: list[str]) -> Curves:
        """That change in time, in SI units."""
        if not (names and (timetable := self._bound.timetable)):
            return Curves(merged(self.end), np.zeros((1, 1, 0)))
        starts = np.array([abs(self._bound.at_zero[name].value) or 1.0 for name in names])

        def function(times: Array, near: Array) -> Array:
            values = timetable.values_at(times, near[:, None])
            return np.stack([values[name].value + 0 * times for name in names], -1) / starts

        found = resolved(function, timetable.breaks(names, self.end), TOLERANCE)
        return Curves(found.breaks, found.series * starts)

    def _found(self, times: Array, near: Array) -> Found:
        bound = self._bound
        values: Mapping[str, Quantity] = (
            bound.timetable.values_at(times, near) if bound.timetable else bound.values
        )
        return {column: column.evaluate(values) for column in self._topology.timed_columns}

    def _resolved(self, values: Callable[[Found, Faults, Array], Array], checked: bool = True) -> Curves:
        """Of a function that has the times as a last axis of cases."""

        def function(times: Array, near: Array) -> Array:
            flat, near = times.ravel(), near.repeat(times.shape[1])
            faults = (
                TimeFaults(flat, self._bound.scales.time, 1e-13 * self._largest)
                if checked
                else Unchecked(flat.shape)
            )
            return values(self._found(flat, near), faults, near).T.reshape(*times.shape, -1)

        breaks = merged(self.end, self._breaks, *(rows.ravel() for rows in self._full.values()))
        with within(self._bound.spec.file, self._bound.spec.text), np.errstate(all="ignore"):
            return resolved(function, breaks, TOLERANCE)

    def _flows(self, found: Found, faults: Faults, near: Array) -> Array:
        full = np.zeros((len(self._topology.names), len(near)), bool)
        for zone, rows in self._full.items():
            full[zone] = rows.ravel().searchsorted(near, "right") % 2
        flows = flows_of(self._topology, found, self._bound.scales, faults, full).by_stream
        self._largest = max(self._largest, float(flows.max(initial=0)))
        return flows

    def _find_overflows(self) -> None:
        """One storage at a time, and again while what the others spill may have changed."""
        storages = self._network.source[self._topology.overflows].tolist()
        for _ in range(len(storages) + 2):
            settled = True
            for zone in storages:
                earlier = self._full.pop(zone, np.zeros((0, 2)))
                rows = self._full[zone] = self._when_full(zone, self._resolved(self._flows, checked=False))
                settled &= rows.shape == earlier.shape and np.allclose(rows, earlier, 1e-12, 0)
            if settled or len(storages) == 1:
                return
        raise RtdsimError(
            "the storages overflow into each other, in a circle",
            "Lead one of the overflows elsewhere, or join those storages into one.",
            self._topology.stream_lines[self._topology.overflows[-1]],
        )

    def _when_full(self, zone: int, flows: Curves) -> Array:
        network = self._network
        assert network.capacity is not None
        gain = self._summed(flows, np.array([zone]), 1, -1)
        rising = gain.piecewise().above(1e-14 * abs(flows.series).max())[0]
        low, high = (network.volume[zone] + gain.integral(rising)[..., 0]).T
        earlier = np.maximum.accumulate(np.append(network.capacity[zone], high))[:-1]
        slack = 1e-13 * (network.capacity[zone] + abs(high))
        spills = high > earlier + slack
        if len(rising) and rising[0, 0] == 0 and low[0] >= earlier[0] - slack[0]:  # however short the run is
            spills[0] |= gain.integral(rising[0, 1:]).item() > 1e-12 * abs(flows.series).max() * rising[0, 1]
        (first, last), level = rising[spills].T, earlier[spills] - network.volume[zone]
        before, after = first, np.where((low >= earlier - slack)[spills], first, last)
        while (after - before > 4e-16 * after).any():
            middle = (before + after) / 2
            past = gain.integral(middle)[:, 0] > level
            before, after = np.where(past, before, middle), np.where(past, middle, after)
        return np.column_stack([after, last])

    def _summed(self, flows: Curves, zones: Array, entering: float, leaving: float) -> Curves:
        """For each zone, those multiples of what enters it and of what leaves it."""
        network, streams = self._network, np.arange(len(self._network.source))
        if not len(zones):
            return flows[slice(0)]
        shape, signs = (len(network.volume), len(streams)), np.repeat([entering, leaving], len(streams))
        ends, dense = np.append(network.target, network.source), shape[0] * shape[1] < 10**5
        matrix = assemble(ends, np.tile(streams, 2), signs.astype(float), shape, dense)[zones]
        series = (
            flows.series.reshape(-1, len(streams)) @ matrix.T if len(streams) else np.zeros((1, len(zones)))
        )
        return Curves(flows.breaks, series.reshape(*flows.series.shape[:2], len(zones)))

    @cached_property
    def flows(self) -> Curves:
        """By stream."""
        if not (self._bound.unsteady or self._bound.timetable):
            return Curves(merged(self.end), self._network.flow[None, None])
        middles = ((self._breaks[:-1] + self._breaks[1:]) / 2)[:: len(self._breaks) // 100 + 1]
        with np.errstate(all="ignore"):  # so that the size of the flows is known when they are checked
            self._flows(self._found(middles, middles), Unchecked(middles.shape), middles)
        return self._resolved(self._flows)

    def inflow(self, zones: Array) -> Curves:
        return self._summed(self.flows, zones, 1, 0)

    def outflow(self, zones: Array) -> Curves:
        return self._summed(self.flows, zones, 0, 1)

    @cached_property
    def decay(self) -> Curves:
        """Of the zones that have one, in the order of their column."""
        topology, scales = self._topology, self._bound.scales
        if (
            not len(zones := topology.fields["decay"].owners)
            or not topology.fields["decay"].names & self._bound.changing
        ):
            return Curves(merged(self.end), self._network.decay[None, None, zones])
        return self._resolved(lambda found, faults, _: decay_of(topology, found, scales, faults)[zones])

    @cached_property
    def breaks(self) -> Array:
        return merged(self.end, self.flows.breaks, self.decay.breaks)

    @cached_property
    def volumes(self) -> Curves:
        """Of the storages."""
        zones, network = self._topology.storages, self._network
        if not len(zones):
            return self.flows[slice(0)]
        series = self._summed(self.flows, zones, 1, -1).integral.series.copy()
        series[:, 0] += network.volume[zones]
        moved = self._summed(self.flows, zones, 1, 1).typical * self.end
        slack, breaks = 1e-13 * (abs(series).max((0, 1), initial=0) + moved), self.flows.breaks
        # A storage that has emptied to within rounding is empty.
        starts = (-1.0) ** np.arange(series.shape[1]) @ series
        emptied = np.maximum.accumulate(np.where(abs(starts) <= slack, np.arange(len(starts))[:, None], -1))
        series[:, 0] -= np.take_along_axis(starts, emptied, 0) * (emptied >= 0)
        faults = []
        for number, zone in enumerate(zones.tolist()):
            assert network.capacity is not None
            for sign, level in (-1, 0.0), (1, network.capacity[zone]):
                curve = Piecewise(breaks[None], sign * series[None, :, :, [number]])
                if level < np.inf and len(sure := curve.above(level + 10 * slack[number])[0]):
                    near = curve.above(level + slack[number] / 10)[0][:, 0]
                    faults.append((float(near[near <= sure[0, 0]].max(initial=0)), zone, sign))
        if faults and min(faults)[0] < self.end * (1 - 1e-11):
            with within(self._bound.spec.file, self._bound.spec.text):
                raise self._impossible(*min(faults))
        return Curves(breaks, series)

    def _impossible(self, time: float, zone: int, sign: int) -> Impossible:
        name, line = quoted(self._topology.names[zone]), self._topology.zone_lines[zone]
        if sign < 0:
            hint = "Draw less from it, start it fuller, or end the run by then."
            error = RtdsimError(f"storage {name} runs dry", hint, line)
        else:
            hint = "Give it a stream with 'overflow: true', raise its capacity, or end the run by then."
            error = RtdsimError(f"storage {name} passes its capacity", hint, line)
        return Impossible(error, time * (time > 1e-11 * self.end), self._bound.scales.time)

    def check(self) -> None:
        """Raises if the flows cannot be, at any time up to the end."""
        if self.common_factor is None:
            _ = self.volumes, self.decay

    @cached_property
    def common_factor(self) -> tuple[Curves, Array] | None:
        """If every flow is its value at one moment times one function of time: that, and the streams' flows
        then.

        It is told from the flows as they are written, which may be far fewer than the streams.
        """
        topology, scales = self._topology, self._bound.scales
        *given, fractions, decay = topology.timed_columns
        if len(topology.storages) or (fractions.names | decay.names) & self._bound.changing:
            return None

        def written(found: Found, faults: Faults, near: Array) -> Array:
            return np.array([each.settled() + 0 * near for column in given for each in found[column]])

        curves = self._resolved(written)
        means = curves.series[:, 0]
        piece, largest = np.unravel_index(np.argmax(abs(means)), means.shape)
        if not np.isfinite(curves.series).all() or not means[piece, largest]:
            return None
        factor = Curves(curves.breaks, curves.series[:, :, [largest]] / means[piece, largest])
        if (abs(curves.series - factor.series * means[piece]) > TOLERANCE * abs(means[piece])).any():
            return None
        if len(Piecewise(factor.breaks[None], -factor.series[None]).above(1e-14)[0]):
            return None
        moment = curves.breaks[piece : piece + 2] @ [[0.45], [0.55]]
        if (then := factor(moment).item()) < 0.01:
            return None
        with within(self._bound.spec.file, self._bound.spec.text):
            flows = self._flows(self._found(moment, moment), TimeFaults(moment, scales.time), moment)
        return factor, flows[:, 0] / then

    def carried(self, zones: Array) -> Curves:
        """What leaves each zone, which for an outlet is what enters it."""
        network = self._network
        is_outlet = np.isin(zones, network.outlets)
        if not self.common_factor:
            return Curves(
                self.flows.breaks, np.where(is_outlet, self.inflow(zones).series, self.outflow(zones).series)
            )
        factor, flows = self.common_factor
        ends = (scatter(end, flows, len(network.volume))[zones] for end in (network.target, network.source))
        return Curves(factor.breaks, factor.series * np.where(is_outlet, *ends))

    def at(self, zones: Array, times: Array) -> tuple[Array, Array]:
        """Zone by time: that flow, and the volume."""
        times, storages = np.maximum(times, 0), self._topology.storages
        volume = self._network.volume[zones, None] + 0 * times
        if (held := np.isin(zones, storages)).any():
            volume[held] = self.volumes[storages.searchsorted(zones[held])](times).T
        return np.maximum(self.carried(zones)(times).T, 0), np.maximum(volume, 0)

    @property
    def mean_flows(self) -> Array:
        """By stream."""
        curves, flows = self.common_factor or (self.flows, 1.0)
        return flows * (np.diff(curves.breaks) @ curves.series[:, 0]) / self.end
