"""The right sides F of `equations.py` and their Jacobian.

The rates are played from a tape, so this is compiled once and serves every model. Indices are unsigned, which
spares each a test for counting from the end.
"""

import math
from typing import NamedTuple

from numpy import inf, rint, uint64

from ...arrays import Array
from ...quantities.tape import ADD, COS, DIVIDE, EXP, LEAST, LOG, MOST, MULTIPLY, POWER, SIN, SUBTRACT
from .jit import inlined, inner


class Network(NamedTuple):
    """A node's edges are in the order of their sources."""

    first_edge: Array
    source: Array
    multiple: Array
    carrier: Array  # this and the next few are columns of the table
    gain: Array
    back: Array
    volume: Array
    decay: Array
    sliver: Array  # zero for a junction
    first_given: int
    first_driver: int
    passes: bool  # whether any gain differs from 1


class Rates(NamedTuple):
    operations: Array
    for_rates: int  # the operations after these are for the slopes
    registers: Array  # with a lane for each of some nodes
    speeds: Array  # registers
    slopes: Array
    first_change: Array  # by reaction
    changed: Array  # species
    change: Array
    active: Array  # by reaction and node


class Moment(NamedTuple):
    """All that F depends on at one time."""

    row: Array  # of the table
    flows: Array
    volumes: Array
    levels: Array  # of the nodes, and then those that are given


@inlined
def _play(rates: Rates, count: int, now: Moment, size: int, first: int, lanes: int, drivers: Array) -> None:
    registers, operations, every = rates.registers, rates.operations, range(uint64(lanes))
    for species in range(size):
        for i in every:
            registers[species, i] = now.levels[(uint64(first) + i) * uint64(size) + uint64(species)]
    for number in range(len(drivers)):
        for i in every:
            registers[size + number, i] = drivers[number]
    for n in range(count):
        code, a, b, out = operations[n, 0], operations[n, 1], operations[n, 2], operations[n, 3]
        if code == MULTIPLY:
            for i in every:
                registers[out, i] = registers[a, i] * registers[b, i]
        elif code in (ADD, SUBTRACT):
            sign = 1.0 if code == ADD else -1.0
            for i in every:
                registers[out, i] = registers[a, i] + sign * registers[b, i]
        elif code == DIVIDE:
            for i in every:
                registers[out, i] = registers[a, i] / (registers[b, i] if registers[a, i] != 0 else 1.0)
        else:
            for i in every:
                registers[out, i] = _function(code, registers[a, i], registers[b, i])


@inner
def _function(code: int, a: float, b: float) -> float:
    if code == POWER:
        return (a if a >= 0 or b == rint(b) else 0.0) ** b
    if code in (EXP, LOG):
        return math.exp(a) if code == EXP else math.log(a)
    if code in (SIN, COS):
        return math.sin(a) if code == SIN else math.cos(a)
    if code in (LEAST, MOST):
        return min(a, b) if code == LEAST else max(a, b)
    return 1.0 if a < b else 0.0


@inner
def move(network: Network, now: Moment, powers: Array, changing: Array, share: float, whole: bool) -> None:
    """Brings the coefficients and the given levels to that share of a piece. Mostly only some need it."""
    row, flows, volumes, levels = now
    for n in range(len(changing)):
        value = 0.0
        for power in range(len(powers)):
            value = value * share + powers[uint64(len(powers) - 1 - power), changing[n]]
        row[changing[n]] = value
    first_edge, sliver, known = network.first_edge, network.sliver, len(volumes) * network.gain.shape[1]
    for i in range(len(levels) - known):
        levels[uint64(known + i)] = row[uint64(network.first_given + i)]
    for node in range(len(volumes) if whole or (len(changing) and changing[0] < network.first_given) else 0):
        volumes[node], total = max(row[network.volume[node]], sliver[node]), 0.0
        for edge in range(first_edge[node], first_edge[node + 1]):
            flows[edge] = max(row[network.carrier[edge]], 1e-200) * network.multiple[edge]
            total += flows[edge]
        if sliver[node] == 0:
            for edge in range(first_edge[node], first_edge[node + 1]):
                flows[edge] /= total


@inner
def gains(network: Network, rates: Rates, now: Moment, out: Array) -> None:
    row, flows, volumes, levels = now
    first_edge, source, gain, size = network.first_edge, network.source, network.gain, network.gain.shape[1]
    width = uint64(size)
    for node in range(len(volumes)):
        lost, edges = volumes[node] * row[network.decay[node]], range(first_edge[node], first_edge[node + 1])
        for i in range(width):
            own = levels[uint64(node) * width + i]
            total = -lost * own
            if network.passes:
                total += row[network.back[node, i]] * own
                for edge in edges:
                    total += flows[edge] * (row[gain[edge, i]] * levels[source[edge] * width + i] - own)
            else:
                for edge in edges:
                    total += flows[edge] * (levels[source[edge] * width + i] - own)
            out[uint64(node) * width + i] = total
    registers, first_change = rates.registers, rates.first_change
    for first in range(0, len(volumes) if len(rates.speeds) else 0, registers.shape[1]):
        lanes = min(registers.shape[1], len(volumes) - first)
        _play(rates, rates.for_rates, now, size, first, lanes, row[network.first_driver :])
        for reaction in range(len(rates.speeds)):
            register = rates.speeds[reaction]
            for lane in range(uint64(lanes)):
                at = uint64(first) + lane
                if rates.active[reaction, at]:
                    speed = volumes[at] * registers[register, lane]
                    for n in range(first_change[reaction], first_change[reaction + 1]):
                        out[at * width + rates.changed[n]] += rates.change[n] * speed


@inner
def newton_matrix(network: Network, rates: Rates, now: Moment, c: float, own: Array, links: Array) -> None:
    """V - c dF/dy, as a block for each node and a diagonal for each edge. A junction's rows have no c."""
    row, flows, volumes, _ = now
    first_edge, size, flat = network.first_edge, network.gain.shape[1], own.reshape(-1)
    for i in range(len(flat)):
        flat[i] = 0
    for node in range(len(volumes)):
        weight = c if volumes[node] else 1.0
        total = volumes[node] * row[network.decay[node]]
        for edge in range(first_edge[node], first_edge[node + 1]):
            total += flows[edge]
            for i in range(size):
                links[edge, i] = -weight * flows[edge] * row[network.gain[edge, i]]
        for i in range(size):
            own[node, i, i] = volumes[node] + weight * (total - row[network.back[node, i]])
    registers, slopes, first_change = rates.registers, rates.slopes, rates.first_change
    for first in range(0, len(volumes) if len(slopes) and c else 0, registers.shape[1]):
        lanes = min(registers.shape[1], len(volumes) - first)
        _play(rates, len(rates.operations), now, size, first, lanes, row[network.first_driver :])
        for n in range(len(slopes)):
            reaction, species, register = slopes[n, 0], slopes[n, 1], slopes[n, 2]
            for lane in range(uint64(lanes)):
                at = uint64(first) + lane
                slope = c * volumes[at] * registers[register, lane]
                if rates.active[reaction, at] and abs(slope) < inf:
                    for k in range(first_change[reaction], first_change[reaction + uint64(1)]):
                        own[at, rates.changed[k], species] -= rates.change[k] * slope
