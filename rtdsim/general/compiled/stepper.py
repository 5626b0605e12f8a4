"""Numerical differentiation formulas of orders 1 to 5 for the equations of `equations.py`.

With the backward differences D of the levels, a step of length h predicts y = sum of D, and Newton's method
finds the correction d in

    V (d + psi) = c F(y + d),     c = h / alpha,     psi = sum of gamma_j D_j / alpha,

where a junction has F = 0.

Error control: the largest d, times the order's constant, must be within the tolerance of that level itself,
plus a hundredth of its species' largest in the block, plus a trace of the most that there has been. Steps end
at each break, and the method starts afresh where F jumps.

L. F. Shampine and M. W. Reichelt, "The MATLAB ODE suite", SIAM Journal on Scientific Computing 18 (1997)
1-22, doi:10.1137/S1064827594276424, give the formulas and their constants.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from . import direct, iterative
from .balances import Moment, Network, Rates, gains, move, newton_matrix
from .jit import entry, inlined, inner, long_sum

_KAPPA = np.array([0, -0.185, -1 / 9, -0.0823, -0.0415, 0, 0])
_GAMMA = np.append(0, np.cumsum(1 / np.arange(1, 7)))
_ALPHA, _ERROR = (1 - _KAPPA) * _GAMMA, _KAPPA * _GAMMA + 1 / np.arange(1, 8)
# The scalars that are remembered. An order of 0 asks for a fresh start.
STEP, ORDER, EQUAL_STEPS, FACTORED_FOR, FACTORS_AGE, CONVERGENCE, TOLERANCE, TRACE, JUNCTIONS = range(9)
# The vectors. A weight is one over the error that is allowed; BEFORE is F at the end of the last piece.
WEIGHTS, PSI, CORRECTION, CHANGE, BEFORE = range(5)


class Linear(NamedTuple):
    """Newton's matrix, and the two ways to solve with it."""

    matrix: Array  # the storage of the next two
    blocks: Array
    links: Array
    direct: direct.Direct
    iterative: iterative.Iterative


class Memory(NamedTuple):
    differences: Array
    scalars: Array
    vectors: Array
    peaks: Array  # by species
    square: Array
    columns: Array  # of the table, that change within a piece


class Steps(NamedTuple):
    """What is given back: by step, its end, and its series by term, column and species."""

    kept: Array  # the nodes that have a column. The last one is for the amount in these volumes:
    contents: Array
    to_series: Array
    ends: Array
    series: Array


@inner
def _factorise(network: Network, rates: Rates, now: Moment, linear: Linear, c: float) -> None:
    newton_matrix(network, rates, now, c, linear.blocks, linear.links)
    if len(linear.direct.order):
        direct.factorise(linear.direct, linear.matrix)
    else:
        iterative.factorise(linear.iterative, network, linear.blocks, linear.links)


@inlined
def _solve(network: Network, linear: Linear, x: Array, weights: Array) -> bool:
    if len(linear.direct.order):
        direct.solve(linear.direct, x)
        return True
    return iterative.solve(linear.iterative, network, linear.blocks, linear.links, x, weights)


@inner
def _rescale(memory: Memory, factor: float) -> None:
    """The differences for a step that is so many times as long: those of the same polynomial."""
    differences, scalars, work = memory.differences, memory.scalars, memory.square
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
        own, power = differences[k], factor**k
        for i in range(len(own)):
            own[i] *= power
        for j in range(k + 1, order + 1):
            _add(own, work[k, j], differences[j])
    scalars[STEP], scalars[EQUAL_STEPS] = scalars[STEP] * factor, 0


@inlined
def _add(total: Array, factor: float, values: Array) -> None:
    for i in range(len(values)):
        total[i] += factor * values[i]


@inlined
def _copy(target: Array, values: Array) -> None:
    for i in range(len(values)):
        target[i] = values[i]


@inner
def _weigh(memory: Memory, levels: Array) -> None:
    weights, peaks, size = memory.vectors[WEIGHTS], memory.peaks, np.uint64(len(memory.peaks))
    nodes, tolerance = np.uint64(len(weights) // len(peaks)), memory.scalars[TOLERANCE]
    for i in range(size):
        largest = 0.0
        for node in range(nodes):
            largest = max(largest, abs(levels[node * size + i]))
        peaks[i] = max(peaks[i], largest)
        floor = 0.01 * largest + memory.scalars[TRACE] * peaks[i]
        for node in range(nodes):
            weights[node * size + i] = floor
    for n in range(len(weights)):
        weights[n] = 1 / (tolerance * (abs(levels[n]) + weights[n]))


@inner
def _norm(values: Array, weights: Array) -> float:
    """The largest, or infinity if one is no number. As bits, sizes are in order and NaN is above all."""
    largest = np.int64(0)
    for i in range(len(values)):
        largest = max(largest, np.float64(abs(values[i] * weights[i])).view(np.int64))
    size = np.int64(largest).view(np.float64)
    return size if size < np.inf else np.inf


@long_sum
def _amount(contents: Array, levels: Array, species: int, count: Any) -> float:
    total = 0.0
    for node in range(np.uint64(len(contents))):
        total += contents[node] * levels[node * count + species]
    return total


@inner
def _worst(memory: Memory, vector: int) -> int:
    """The node."""
    worst, largest = 0, -1.0
    for i in range(memory.vectors.shape[1]):
        size = abs(memory.vectors[vector, i]) * memory.vectors[WEIGHTS, i]
        if not size < np.inf:
            return i // len(memory.peaks)
        if size > largest:
            worst, largest = i, size
    return worst // len(memory.peaks)


@inlined
def _correct(network: Network, rates: Rates, now: Moment, linear: Linear, memory: Memory) -> int:
    """Newton's method for one step. Gives the number of evaluations, or minus that if it fails."""
    differences, scalars, vectors, levels = memory.differences, memory.scalars, memory.vectors, now.levels
    weights, psi, d, change = vectors[WEIGHTS], vectors[PSI], vectors[CORRECTION], vectors[CHANGE]
    order, size = int(scalars[ORDER]), np.uint64(len(memory.peaks))
    c = scalars[STEP] / _ALPHA[order]
    _copy(levels, differences[0])
    for i in range(len(d)):
        psi[i] = d[i] = 0
    for j in range(1, order + 1):
        _add(levels, 1.0, differences[j])
        _add(psi, _GAMMA[j] / _ALPHA[order], differences[j])
    if not 0.75 < c / scalars[FACTORED_FOR] < 1.33 or scalars[FACTORS_AGE] > 30:
        _factorise(network, rates, now, linear, c)
        scalars[FACTORED_FOR], scalars[FACTORS_AGE] = c, 0
        scalars[CONVERGENCE] = max(scalars[CONVERGENCE], 0.1)
    last = 0.0
    for count in range(1, 5):
        gains(network, rates, now, change)
        for node in range(len(now.volumes)):
            volume = now.volumes[node]
            if volume:
                for n in range(np.uint64(node) * size, np.uint64(node + 1) * size):
                    change[n] = c * change[n] - volume * (d[n] + psi[n])
        if not _solve(network, linear, change, weights):
            return -count
        length = _norm(change, weights)
        if length == np.inf or (count > 1 and length > last):
            return -count
        _add(levels, 1.0, change)
        _add(d, 1.0, change)
        if count > 1:
            scalars[CONVERGENCE] = max(0.3 * scalars[CONVERGENCE], length / last)
        if length * min(1.0, max(scalars[CONVERGENCE], abs(c / scalars[FACTORED_FOR] - 1))) < 0.2:
            return count
        last = length
    return -4


@inner
def _start(network: Network, rates: Rates, now: Moment, linear: Linear, memory: Memory, most: float) -> bool:
    """Afresh, with the junctions made to agree. Says whether the rates have values."""
    differences, scalars, size, volumes = memory.differences, memory.scalars, len(memory.peaks), now.volumes
    weights, change = memory.vectors[WEIGHTS], memory.vectors[CHANGE]
    _copy(now.levels, differences[0])
    if scalars[JUNCTIONS]:
        _factorise(network, rates, now, linear, 0.0)
        for _ in range(1 if len(linear.direct.order) else 4):
            gains(network, rates, now, change)
            for i in range(len(change)):
                change[i] = 0 if volumes[i // size] else change[i]
            _solve(network, linear, change, weights)
            _add(now.levels, 1.0, change)
            _weigh(memory, now.levels)
    gains(network, rates, now, change)
    for i in range(len(change)):
        change[i] = change[i] / volumes[i // size] if volumes[i // size] else 0
    speed = _norm(change, weights)
    step = min(most, max(1 / (speed * math.sqrt(scalars[TOLERANCE]) + 1e-300), 1e-20 * most))
    for i in range(len(change)):
        differences[0, i], differences[1, i] = now.levels[i], step * change[i]
        for j in range(2, len(differences)):
            differences[j, i] = 0
    scalars[STEP], scalars[ORDER], scalars[EQUAL_STEPS] = step, 1, 0
    scalars[FACTORED_FOR], scalars[CONVERGENCE] = 0, 0.5
    return speed < np.inf


@inlined
def _accept(memory: Memory, steps: Steps, series: Array) -> None:
    differences, order, d = memory.differences, int(memory.scalars[ORDER]), memory.vectors[CORRECTION]
    highest, higher = differences[order + 2], differences[order + 1]
    for i in range(len(d)):
        highest[i], higher[i] = d[i] - higher[i], d[i]
    for j in range(order, -1, -1):
        _add(differences[j], 1.0, differences[j + 1])
    kept, contents, size = steps.kept, steps.contents, np.uint64(len(memory.peaks))
    # The differences of the columns are gathered, and then turned into series in place.
    flat = series.reshape(len(series), -1)
    for j in range(order + 1):
        own, line = differences[j], flat[j]
        for k in range(size):
            line[np.uint64(len(kept)) * size + k] = _amount(contents, own, k, size)
            for n in range(np.uint64(len(kept))):
                line[n * size + k] = own[kept[n] * size + k]
    for term in range(len(flat)):
        line, part = flat[term], steps.to_series[term, term]
        for i in range(len(line)):
            line[i] = part * line[i] if term <= order else 0
        for j in range(term + 1, order + 1):
            _add(line, steps.to_series[j, term], flat[j])


@inner
def _next_order(memory: Memory, error: float) -> None:
    """Whichever allows the longest step."""
    scalars, weights = memory.scalars, memory.vectors[WEIGHTS]
    order = best = int(scalars[ORDER])
    factor = 0.8 * (error + 1e-20) ** (-1 / (order + 1))
    for other in range(max(order - 1, 1), min(order + 2, 6)):
        if other != order:
            size = _ERROR[other] * _norm(memory.differences[other + 1], weights) + 1e-20
            own = 0.75 * size ** (-1 / (other + 1))
            if own > factor:
                best, factor = other, own
    if factor > 1.2 or factor < 0.9:
        scalars[ORDER] = best
        _rescale(memory, min(factor, 10.0))


@inner
def _notice_jump(network: Network, rates: Rates, now: Moment, memory: Memory) -> None:
    """In F, at the start of a piece."""
    change, size = memory.vectors[CHANGE], len(memory.peaks)
    gains(network, rates, now, change)
    for node in range(len(now.volumes)):
        for i in range(node * size, (node + 1) * size):
            change[i] -= memory.vectors[BEFORE, i]
            if now.volumes[node]:
                change[i] *= memory.scalars[STEP] / now.volumes[node]
            else:  # a junction jumps with what enters it
                memory.differences[0, i] += change[i]
    if _norm(change, memory.vectors[WEIGHTS]) > 100:
        memory.scalars[ORDER] = 0


@entry
def advance(
    network: Network,
    rates: Rates,
    now: Moment,
    linear: Linear,
    memory: Memory,
    steps: Steps,
    edges: Array,
    table: Array,
    place: Array,
) -> tuple[int, int, int]:
    """From `place`, a piece and a time in it, until the pieces or the room for steps run out.

    Gives the numbers of steps and of evaluations, and the node at which it is stuck, or -1.
    """
    scalars, count, evaluations = memory.scalars, 0, 0
    while place[0] < len(table):
        piece, varying = int(place[0]), 0
        powers, length = table[piece], edges[piece + 1] - edges[piece]
        for column in range(len(now.row)):
            now.row[column] = powers[0, column]
            for power in range(1, len(powers)):
                if powers[power, column] != 0:
                    memory.columns[varying], varying = column, varying + 1
                    break
        changing, failures = memory.columns[:varying], 0
        move(network, now, powers, changing, place[1] / length, True)
        _copy(now.levels, memory.differences[0])
        _weigh(memory, now.levels)
        if place[1] == 0 and scalars[ORDER]:
            _notice_jump(network, rates, now, memory)
        if not scalars[ORDER] and not _start(network, rates, now, linear, memory, length):
            return count, evaluations, _worst(memory, CHANGE)
        while place[1] < length:
            if count == len(steps.ends):
                return count, evaluations, -1
            left = length - place[1]
            factor = left / max(1.0, np.ceil(left / scalars[STEP] - 0.05)) / scalars[STEP]
            if left < 4 * scalars[STEP] and abs(factor - 1) > 1e-9:  # in equal steps to the break
                equal = scalars[EQUAL_STEPS]
                _rescale(memory, factor)
                scalars[EQUAL_STEPS] = equal if factor > 0.7 else 0
            time = length if left < 1.01 * scalars[STEP] else place[1] + scalars[STEP]
            if time == place[1] or scalars[STEP] < 1e-40 * length or failures > 100:
                return count, evaluations, _worst(memory, CHANGE)
            if varying:
                move(network, now, powers, changing, time / length, False)
            taken, order = _correct(network, rates, now, linear, memory), int(scalars[ORDER])
            evaluations += abs(taken)
            if taken < 0 and scalars[FACTORS_AGE]:
                scalars[FACTORS_AGE] = np.inf
                continue
            error = _ERROR[order] * _norm(memory.vectors[CORRECTION], memory.vectors[WEIGHTS])
            if taken < 0 or error > 1:
                failures += 1
                if failures == 5 and scalars[JUNCTIONS]:  # no shorter step mends a junction that disagrees
                    move(network, now, powers, changing, place[1] / length, False)
                    _start(network, rates, now, linear, memory, scalars[STEP])
                else:
                    scalars[ORDER] = max(order - (failures > 1), 1)
                    _rescale(memory, 0.3 if taken < 0 else max(0.1, 0.8 * error ** (-1 / (order + 1))))
                continue
            _accept(memory, steps, steps.series[count])
            end = edges[piece + 1]
            steps.ends[count] = end if time == length else min(edges[piece] + time, end)
            place[1], count, failures = time, count + 1, 0
            scalars[EQUAL_STEPS] += 1
            scalars[FACTORS_AGE] += 1
            _weigh(memory, now.levels)
            for peak in memory.peaks:
                if peak > 1e100:
                    return count, evaluations, _worst(memory, CORRECTION)
            if scalars[EQUAL_STEPS] > order:
                _next_order(memory, error)
        gains(network, rates, now, memory.vectors[BEFORE])
        place[0], place[1] = piece + 1, 0
    return count, evaluations, -1


@entry
def sample(
    ends: Array, series: Array, start: float, times: Array, columns: Array, out: Array, lowest: Array
) -> None:
    """Those of the rising times that lie in some steps, into `out` by column, species and time."""
    for step in range(len(ends)):
        for column in range(series.shape[2] - 1):
            for i in range(len(lowest)):
                lowest[i] = min(lowest[i], series[step, 0, column, i])
    step = 0
    for n in range(len(times)):
        while step < len(ends) and (ends[step] <= times[n] or ends[step] <= start):
            start, step = ends[step], step + 1
        if step == len(ends):
            return
        if times[n] >= start:
            x = 2 * (times[n] - start) / (ends[step] - start) - 1
            second, third = 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x
            fourth = (7 * x * third - 3 * second) / 4
            legendre = 1.0, x, second, third, fourth, (9 * x * fourth - 4 * third) / 5
            for row in range(len(columns)):
                for i in range(out.shape[1]):
                    total = 0.0
                    for term in range(6):
                        total += legendre[term] * series[step, term, columns[row], i]
                    out[row, i, n] = total
