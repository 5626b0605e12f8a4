"""Numerical differentiation formulas of orders 1 to 5 for the equations of `equations.py`, compiled.

With the backward differences D of the levels, a step of length h predicts y = sum of D, and Newton's method
finds the correction d in

    V (d + psi) = c F(y + d),     c = h / alpha,     psi = sum of gamma_j D_j / alpha,

where a junction has F = 0. The rates are played from a tape, so this is compiled once and serves every model.

Error control: the largest d, times the order's constant, must be within the tolerance of that level itself,
plus a hundredth of its species' largest in the block, plus a trace of the most that there has been. Steps end
at each break, and the method starts afresh where F jumps.

L. F. Shampine and M. W. Reichelt, "The MATLAB ODE suite", SIAM Journal on Scientific Computing 18 (1997)
1-22, doi:10.1137/S1064827594276424, give the formulas and their constants.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..quantities.tape import ADD, COS, DIVIDE, EXP, LEAST, LOG, MOST, MULTIPLY, POWER, SIN, SUBTRACT
from .blocklu import Factors, factorise, solve
from .jit import compiled

_KAPPA = np.array([0, -0.185, -1 / 9, -0.0823, -0.0415, 0, 0])
_GAMMA = np.append(0, np.cumsum(1 / np.arange(1, 7)))
_ALPHA, _ERROR = (1 - _KAPPA) * _GAMMA, _KAPPA * _GAMMA + 1 / np.arange(1, 8)
# The scalars that are remembered. An order of 0 asks for a fresh start.
STEP, ORDER, EQUAL_STEPS, FACTORED_FOR, FACTORS_AGE, CONVERGENCE = range(6)


class Network(NamedTuple):
    first_edge: Array
    source: Array
    carrier: Array  # this and the next few are columns of the table
    multiple: Array
    gain: Array
    back: Array
    volume: Array
    decay: Array
    sliver: Array  # zero for a junction
    firsts: Array  # the columns at which the given levels and the drivers begin
    kept: Array
    contents: Array


class Rates(NamedTuple):
    operations: Array
    for_rates: int  # the operations after these are for the slopes
    registers: Array  # with a lane for each of some nodes
    speeds: Array  # registers
    slopes: Array
    first_change: Array  # by reaction
    changed: Array  # species
    change: Array
    active: Array


class Memory(NamedTuple):
    differences: Array
    scalars: Array
    before: Array  # F at the end of the last piece
    peaks: Array  # by species
    tolerances: Array  # the relative one, and the share that is a trace


@compiled
def _play(rates: Rates, count: int, levels: Array, size: int, first: int, lanes: int, drivers: Array) -> None:
    registers, operations = rates.registers, rates.operations
    for lane in range(lanes):
        for species in range(size):
            registers[species, lane] = levels[(first + lane) * size + species]
        for number in range(len(drivers)):
            registers[size + number, lane] = drivers[number]
    every = range(np.uint64(lanes))
    for n in range(count):
        code = operations[n, 0]
        a, b, out = np.uint64(operations[n, 1]), np.uint64(operations[n, 2]), np.uint64(operations[n, 3])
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


@compiled
def _function(code: int, a: float, b: float) -> float:
    if code == POWER:
        return (a if a >= 0 or b == np.rint(b) else 0.0) ** b
    if code in (EXP, LOG):
        return math.exp(a) if code == EXP else math.log(a)
    if code in (SIN, COS):
        return math.sin(a) if code == SIN else math.cos(a)
    if code in (LEAST, MOST):
        return min(a, b) if code == LEAST else max(a, b)
    return 1.0 if a < b else 0.0


@compiled
def _at(
    network: Network,
    powers: Array,
    changing: Array,
    share: float,
    row: Array,
    flows: Array,
    volumes: Array,
    levels: Array,
    whole: bool,
) -> None:
    """Brings the coefficients and the given levels to that share of a piece. Mostly only some need it."""
    for column in changing:
        value = 0.0
        for power in range(len(powers) - 1, -1, -1):
            value = value * share + powers[power, column]
        row[column] = value
    first_edge, carrier, multiple, sliver = (
        network.first_edge,
        network.carrier,
        network.multiple,
        network.sliver,
    )
    known, first = len(volumes) * network.gain.shape[1], network.firsts[0]
    for i in range(len(levels) - known):
        levels[known + i] = row[first + i]
    for node in range(len(volumes) if whole or (len(changing) and changing[0] < first) else 0):
        volumes[node], total = max(row[network.volume[node]], sliver[node]), 0.0
        for edge in range(first_edge[node], first_edge[node + 1]):
            flows[edge] = max(row[carrier[edge]], 1e-200) * multiple[edge]
            total += flows[edge]
        for edge in range(first_edge[node], first_edge[node + 1] if sliver[node] == 0 else 0):
            flows[edge] /= total


@compiled
def _gains(
    network: Network, rates: Rates, row: Array, flows: Array, volumes: Array, levels: Array, out: Array
) -> None:
    first_edge, source, gain, back = network.first_edge, network.source, network.gain, network.back
    size, registers, active = np.uint64(gain.shape[1]), rates.registers, rates.active
    for node in range(np.uint64(len(volumes))):
        lost = volumes[node] * row[network.decay[node]]
        for i in range(size):
            own = levels[node * size + i]
            total = (row[np.uint64(back[node, i])] - lost) * own
            for edge in range(np.uint64(first_edge[node]), np.uint64(first_edge[node + np.uint64(1)])):
                total += flows[edge] * (
                    row[np.uint64(gain[edge, i])] * levels[np.uint64(source[edge]) * size + i] - own
                )
            out[node * size + i] = total
    speeds, first_change, changed, change = rates.speeds, rates.first_change, rates.changed, rates.change
    for first in range(0, len(volumes) if len(speeds) else 0, registers.shape[1]):
        lanes = min(registers.shape[1], len(volumes) - first)
        _play(rates, rates.for_rates, levels, gain.shape[1], first, lanes, row[network.firsts[1] :])
        for lane in range(lanes):
            for reaction in range(len(speeds)):
                if active[first + lane, reaction]:
                    speed = volumes[first + lane] * registers[speeds[reaction], lane]
                    for n in range(first_change[reaction], first_change[reaction + 1]):
                        out[(first + lane) * gain.shape[1] + changed[n]] += change[n] * speed


@compiled
def _factor(
    network: Network,
    rates: Rates,
    factors: Factors,
    row: Array,
    flows: Array,
    volumes: Array,
    levels: Array,
    c: float,
) -> None:
    """V - c dF/dy; a junction's rows are left without the c."""
    own, links, first_edge, size = factors.own, factors.links, network.first_edge, network.gain.shape[1]
    own.reshape(-1)[:] = 0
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
        _play(rates, len(rates.operations), levels, size, first, lanes, row[network.firsts[1] :])
        for lane in range(lanes):
            for n in range(len(slopes)):
                reaction, slope = slopes[n, 0], c * volumes[first + lane] * registers[slopes[n, 2], lane]
                if rates.active[first + lane, reaction] and abs(slope) < np.inf:
                    for k in range(first_change[reaction], first_change[reaction + 1]):
                        own[first + lane, rates.changed[k], slopes[n, 1]] -= rates.change[k] * slope
    factorise(factors)


@compiled
def _rescale(memory: Memory, factor: float, work: Array) -> None:
    """The differences for a step that is so many times as long: those of the same polynomial."""
    differences, scalars = memory.differences, memory.scalars
    order = int(scalars[ORDER])
    for back in range(order + 1):  # its basis, at each of the new points
        work[back, 0] = 1
        for j in range(1, order + 1):
            work[back, j] = work[back, j - 1] * (j - 1 - factor * back) / j
    for level in range(1, order + 1):
        for back in range(order, level - 1, -1):
            for j in range(order + 1):
                work[back, j] = work[back - 1, j] - work[back, j]
    for k in range(1, order + 1):
        for j in range(k, order + 1):
            part = work[k, j] if j > k else factor**k - 1
            for i in range(differences.shape[1]):
                differences[k, i] += part * differences[j, i]
    scalars[STEP], scalars[EQUAL_STEPS] = scalars[STEP] * factor, 0


@compiled
def _weigh(memory: Memory, levels: Array, weights: Array, work: Array) -> None:
    size, (tolerance, trace) = len(work), memory.tolerances
    for i in range(size):
        largest = 0.0
        for n in range(i, len(levels), size):
            largest = max(largest, abs(levels[n]))
        memory.peaks[i] = max(memory.peaks[i], largest)
        floor = 0.01 * largest + trace * memory.peaks[i]
        for n in range(i, len(weights), size):
            weights[n] = tolerance * (abs(levels[n]) + floor)


@compiled
def _norm(values: Array, weights: Array) -> float:
    """The largest, or infinity if one is no number."""
    largest = total = 0.0
    for i in range(len(values)):
        size = abs(values[i]) / weights[i]
        largest, total = max(largest, size), total + size
    return largest if total < np.inf else np.inf


@compiled
def _worst(values: Array, weights: Array) -> int:
    worst, largest = 0, -1.0
    for i in range(len(values)):
        size = abs(values[i]) / weights[i]
        if not size < np.inf:
            return i
        if size > largest:
            worst, largest = i, size
    return worst


@compiled
def _correct(
    network: Network,
    rates: Rates,
    factors: Factors,
    memory: Memory,
    row: Array,
    flows: Array,
    volumes: Array,
    levels: Array,
    vectors: Array,
    work: Array,
) -> int:
    """Newton's method for one step. Gives the number of evaluations, or minus that if it fails."""
    differences, scalars, weights, psi, d, change = (
        memory.differences,
        memory.scalars,
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
    )
    order, size = int(scalars[ORDER]), len(work)
    c = scalars[STEP] / _ALPHA[order]
    for i in range(len(d)):
        levels[i], psi[i], d[i] = differences[0, i], 0, 0
    for j in range(1, order + 1):
        part = _GAMMA[j] / _ALPHA[order]
        for i in range(len(d)):
            levels[i] += differences[j, i]
            psi[i] += part * differences[j, i]
    if not 0.75 < c / scalars[FACTORED_FOR] < 1.33 or scalars[FACTORS_AGE] > 30:
        _factor(network, rates, factors, row, flows, volumes, levels, c)
        scalars[FACTORED_FOR], scalars[FACTORS_AGE], scalars[CONVERGENCE] = (
            c,
            0,
            max(scalars[CONVERGENCE], 0.1),
        )
    last = 0.0
    for count in range(1, 5):
        _gains(network, rates, row, flows, volumes, levels, change)
        for node in range(len(volumes)):
            for i in range(node * size, (node + 1) * size if volumes[node] else 0):
                change[i] = c * change[i] - volumes[node] * (d[i] + psi[i])
        if not solve(factors, network.first_edge, network.source, change, weights, work):
            return -count
        length = _norm(change, weights)
        if length == np.inf or (count > 1 and length > last):
            return -count
        for i in range(len(d)):
            levels[i] += change[i]
            d[i] += change[i]
        if count > 1:
            scalars[CONVERGENCE] = max(0.3 * scalars[CONVERGENCE], length / last)
        if length * min(1.0, max(scalars[CONVERGENCE], abs(c / scalars[FACTORED_FOR] - 1))) < 0.2:
            return count
        last = length
    return -4


@compiled
def _start(
    network: Network,
    rates: Rates,
    factors: Factors,
    memory: Memory,
    row: Array,
    flows: Array,
    volumes: Array,
    levels: Array,
    vectors: Array,
    work: Array,
    length: float,
) -> bool:
    """Afresh, with the junctions made to agree. Says whether the rates have values."""
    differences, scalars, weights, change, size = (
        memory.differences,
        memory.scalars,
        vectors[0],
        vectors[3],
        len(work),
    )
    if volumes.min() == 0:
        _factor(network, rates, factors, row, flows, volumes, levels, 0.0)
        for _ in range(4 if len(factors.basis) else 1):
            _gains(network, rates, row, flows, volumes, levels, change)
            for i in range(len(change)):
                change[i] = 0 if volumes[i // size] else change[i]
            solve(factors, network.first_edge, network.source, change, weights, work)
            for i in range(len(change)):
                levels[i] += change[i]
            _weigh(memory, levels, weights, work)
    _gains(network, rates, row, flows, volumes, levels, change)
    for i in range(len(change)):
        change[i] = change[i] / volumes[i // size] if volumes[i // size] else 0
    speed = _norm(change, weights)
    step = min(length, max(1 / (speed * math.sqrt(memory.tolerances[0]) + 1e-300), 1e-20 * length))
    differences.reshape(-1)[:] = 0
    for i in range(len(change)):
        differences[0, i], differences[1, i] = levels[i], step * change[i]
    scalars[STEP], scalars[ORDER], scalars[EQUAL_STEPS], scalars[FACTORED_FOR], scalars[CONVERGENCE] = (
        step,
        1,
        0,
        0,
        0.5,
    )
    return speed < np.inf


@compiled
def _accept(network: Network, memory: Memory, d: Array, to_series: Array, series: Array) -> None:
    differences, order, size = memory.differences, int(memory.scalars[ORDER]), series.shape[2]
    for i in range(len(d)):
        differences[order + 2, i], differences[order + 1, i] = d[i] - differences[order + 1, i], d[i]
    for j in range(order, -1, -1):
        for i in range(len(d)):
            differences[j, i] += differences[j + 1, i]
    kept, contents = network.kept, network.contents
    series.reshape(-1)[:] = 0
    for j in range(order + 1):
        for i in range(size):
            held = 0.0
            for node in range(len(contents)):
                held += contents[node] * differences[j, node * size + i]
            for term in range(j + 1):
                series[term, len(kept), i] += to_series[j, term] * held
                for n in range(len(kept)):
                    series[term, n, i] += to_series[j, term] * differences[j, kept[n] * size + i]


@compiled
def _next_order(memory: Memory, error: float, weights: Array, square: Array) -> None:
    """Whichever allows the longest step."""
    differences, scalars = memory.differences, memory.scalars
    order = best = int(scalars[ORDER])
    factor = 0.8 * (error + 1e-20) ** (-1 / (order + 1))
    for other in range(max(order - 1, 1), min(order + 2, 6)):
        if other != order:
            own = 0.75 * (_ERROR[other] * _norm(differences[other + 1], weights) + 1e-20) ** (
                -1 / (other + 1)
            )
            if own > factor:
                best, factor = other, own
    if factor > 1.2 or factor < 0.9:
        scalars[ORDER] = best
        _rescale(memory, min(factor, 10.0), square)


@compiled
def advance(
    network: Network,
    rates: Rates,
    factors: Factors,
    memory: Memory,
    edges: Array,
    table: Array,
    place: Array,
    to_series: Array,
    ends: Array,
    series: Array,
) -> tuple[int, int, int]:
    """From `place`, a piece and a time in it, until the pieces or the room for steps run out.

    Gives the numbers of steps and of evaluations, and the node at which it is stuck, or -1.
    """
    differences, scalars, nodes, size = (
        memory.differences,
        memory.scalars,
        len(network.sliver),
        len(memory.peaks),
    )
    known, given = nodes * size, 0
    for node in network.source:
        given = max(given, node + 1 - nodes)
    row, flows, volumes = np.empty(table.shape[2]), np.empty(len(network.source)), np.empty(nodes)
    levels, vectors, work, square = (
        np.empty(known + given * size),
        np.empty((4, known)),
        np.empty(size),
        np.empty((6, 6)),
    )
    weights, d, change, columns = vectors[0], vectors[2], vectors[3], np.empty(len(row), np.int64)
    steps = evaluations = 0
    while place[0] < len(table):
        piece, varying = int(place[0]), 0
        powers, length = table[piece], edges[piece + 1] - edges[piece]
        for column in range(len(row)):
            row[column] = powers[0, column]
            for power in range(1, len(powers)):
                if powers[power, column] != 0:
                    columns[varying], varying = column, varying + 1
                    break
        changing = columns[:varying]
        _at(network, powers, changing, place[1] / length, row, flows, volumes, levels, True)
        for i in range(known):
            levels[i] = differences[0, i]
        _weigh(memory, levels, weights, work)
        if place[1] == 0 and scalars[ORDER]:
            _gains(network, rates, row, flows, volumes, levels, change)
            for i in range(known):
                change[i] -= memory.before[i]
                if volumes[i // size]:
                    change[i] *= scalars[STEP] / volumes[i // size]
                else:  # a junction jumps with what enters it
                    differences[0, i] += change[i]
            if _norm(change, weights) > 100:
                scalars[ORDER] = 0
        if not scalars[ORDER] and not _start(
            network, rates, factors, memory, row, flows, volumes, levels, vectors, work, length
        ):
            return steps, evaluations, _worst(change, weights) // size
        failures = 0
        while place[1] < length:
            if steps == len(ends):
                return steps, evaluations, -1
            left = length - place[1]
            factor = left / max(1.0, np.ceil(left / scalars[STEP] - 0.05)) / scalars[STEP]
            if left < 4 * scalars[STEP] and abs(factor - 1) > 1e-9:  # in equal steps to the break
                equal = scalars[EQUAL_STEPS]
                _rescale(memory, factor, square)
                scalars[EQUAL_STEPS] = equal if factor > 0.7 else 0
            time = length if left < 1.01 * scalars[STEP] else place[1] + scalars[STEP]
            if time == place[1] or scalars[STEP] < 1e-40 * length or failures > 100:
                return steps, evaluations, _worst(change, weights) // size
            _at(network, powers, changing, time / length, row, flows, volumes, levels, False)
            count, order = (
                _correct(network, rates, factors, memory, row, flows, volumes, levels, vectors, work),
                int(scalars[ORDER]),
            )
            evaluations += abs(count)
            if count < 0 and scalars[FACTORS_AGE]:
                scalars[FACTORS_AGE] = np.inf
                continue
            error = _ERROR[order] * _norm(d, weights)
            if count < 0 or error > 1:
                failures += 1
                if failures == 5 and volumes.min() == 0:  # no shorter step mends a junction that disagrees
                    _at(network, powers, changing, place[1] / length, row, flows, volumes, levels, False)
                    for i in range(known):
                        levels[i] = differences[0, i]
                    _start(
                        network,
                        rates,
                        factors,
                        memory,
                        row,
                        flows,
                        volumes,
                        levels,
                        vectors,
                        work,
                        scalars[STEP],
                    )
                    continue
                scalars[ORDER] = max(order - (failures > 1), 1)
                _rescale(memory, 0.3 if count < 0 else max(0.1, 0.8 * error ** (-1 / (order + 1))), square)
                continue
            _accept(network, memory, d, to_series, series[steps])
            ends[steps] = edges[piece + 1] if time == length else min(edges[piece] + time, edges[piece + 1])
            place[1] = time
            steps, failures = steps + 1, 0
            scalars[EQUAL_STEPS] += 1
            scalars[FACTORS_AGE] += 1
            _weigh(memory, levels, weights, work)
            if memory.peaks.max() > 1e100:
                return steps, evaluations, _worst(d, weights) // size
            if scalars[EQUAL_STEPS] > order:
                _next_order(memory, error, weights, square)
        _gains(network, rates, row, flows, volumes, levels, memory.before)
        place[0], place[1] = piece + 1, 0
    return steps, evaluations, -1
