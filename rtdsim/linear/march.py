"""A march on an even grid of ticks, for networks that are too tightly linked to solve at each frequency.

Tracer moves only at the ticks. What a zone would let out between two of them is shared between both, in the
proportions that keep its mean time. A zone is a delay of k + f ticks after a linear system, so that

    v_n = C q_n + d x_n,     q_(n+1) = F q_n + G x_n,     y_n = (1 - f) v_(n-k) + f v_(n-k-1),

for its inflow x = W y + u and its outflow y. Zones with k = 0 pass something on within the tick, and are
solved together by one sparse factorisation. A tick costs the same however many arrivals there are.

Error: tracer and the mean are kept. Each sharing adds at most a quarter of a tick squared to the variance of
an arrival time, and `variance` is what has built up on average by the end of the run.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..arrays import Array, Matrix, assemble, scatter
from ..engine import Monitor
from ..factor import factorised
from ..model.network import Network
from ..signals.legendre import quadrature
from ..signals.signal import Forcing, evaluate
from ..zones.shape import Kernel, Realisation
from ..zones.types import DEAD, PLUG, SHAPED, TANK


def _mixing(network: Network) -> Matrix:
    streams, zones = network.flowing, len(network.volume)
    ends = network.target[streams], network.source[streams]
    return assemble(*ends, network.share[streams], (zones, zones), dense=False)


def through_junctions(network: Network, right: Array) -> Array:
    """c = W c + right in the zones without volume, and c = right in the others."""
    instant, levels = np.flatnonzero(network.volume == 0), right.copy()
    if len(instant) and right.size:
        rows, known = _mixing(network)[instant], right * (network.volume != 0)[:, None]
        solve = factorised(sparse.identity(len(instant)) - rows[:, instant])
        levels[instant] = solve(right[instant] + rows @ known)
    return levels


def _shared(places: Array, amounts: Array, ticks: int) -> Array:
    """Amounts at times that are counted in ticks, each between its two neighbours."""
    below, late = np.floor(places).astype(int), amounts * (places % 1)
    return scatter(np.append(below, below + 1), np.append(amounts - late, late), ticks)[:ticks]


def _on_ticks(breaks: Array, pieces: Array, tick: float, ticks: int, decay: float = 0.0) -> Array:
    """The same for a piecewise polynomial times exp(-decay t). Its last piece goes on."""
    cuts = np.concatenate([breaks, tick * np.arange(ticks + 1), np.linspace(0, decay and 40 / decay, 20)])
    times, weights = quadrature(np.unique(cuts.clip(breaks[0], tick * ticks)), 6)
    piece = breaks.searchsorted(times, "right") - 1
    values = evaluate(pieces[piece], times - breaks[piece]) * np.exp(-decay * times)
    return _shared(times / tick, weights * values, ticks)


def _exponential_shares(rates: Array) -> tuple[Array, Array]:
    """What ticks 0 and 1 get of exp(-rates t), with t in ticks. Later ones fall by exp(-rates) each."""
    rates = np.maximum(rates, 1e-100)
    mean = -np.expm1(-rates) / rates
    return np.where(rates < 1e-5, 1 / 2 - rates / 6, (1 - mean) / rates), mean**2


class _Sampled(NamedTuple):
    F: Matrix
    G: Array
    C: Array
    d: float


def _sampled_tanks(tanks: Realisation, tick: float, decay: float) -> _Sampled:
    """Sharing amounts between ticks is the same as taking the inflow to be straight between them."""
    size = len(tanks.rates)
    whole = np.zeros((size + 2, size + 2))
    whole[:size, :size] = tick * (tanks.rates[:, None] * tanks.links - np.diag(tanks.rates + decay))
    whole[:size, size], whole[size, size + 1] = tick * tanks.rates * tanks.entry, 1
    found = linalg.expm(whole)[:size]
    step, level, ramp = found[:, :size], found[:, size], found[:, size + 1]
    return _Sampled(step * (abs(step) > 1e-20), step @ ramp + level - ramp, tanks.exit, tanks.exit @ ramp)


def _sampled_table(kernel: Kernel, tick: float, ticks: int, decay: float) -> _Sampled:
    """The states are the earlier inflows."""
    breaks, *lines = kernel.pieces
    size = int(min(breaks[-1] / tick + 1, ticks))
    weights = _on_ticks(breaks, np.column_stack(lines), tick, size + 1, decay)
    return _Sampled(sparse.eye(size, k=-1), np.eye(1, size)[0], weights[1:], weights[0])


def tick_work(network: Network, horizon: float, ticks: int) -> float:
    """In microseconds, roughly. Shapes have about 30 states, and tables one for each tick that they span."""
    tables = [
        min(shape.kernel.times[-1] * network.space_time[zone] / horizon, 1)
        for zone, shape in network.shapes.items()
        if shape.kernel
    ]
    sparse_part = 0.06 * len(network.volume) + 0.004 * len(network.flowing)
    return 60 + sparse_part + len(network.shapes) - len(tables) + 0.004 * ticks * sum(tables)


class March:
    def __init__(self, network: Network, tick: float, ticks: int) -> None:
        self._network, self.tick, self._ticks = network, tick, ticks
        roles, times, decay = network.roles, network.space_time, network.decay
        delays, self._direct = times * (roles == PLUG), 1.0 * (roles != DEAD)
        # A tank's F, G and d in closed form.
        tanks = np.flatnonzero(roles == TANK)
        renewals = tick / times[tanks]
        rates = renewals + tick * decay[tanks]
        first, second = _exponential_shares(rates)
        self._direct[tanks] = renewals * first
        parts = [_Sampled(sparse.diags(np.exp(-rates)), renewals * second, np.ones(len(tanks)), 0)]
        owners = [tanks]
        for zone, shape in network.shapes.items():
            if roles[zone] == SHAPED:
                own, time = shape.realisation(), times[zone]
                if isinstance(own, Kernel):
                    parts.append(_sampled_table(own, tick / time, ticks, decay[zone] * time))
                else:
                    parts.append(_sampled_tanks(own, tick / time, decay[zone] * time))
                    delays[zone] = own.delay * time
                self._direct[zone] = parts[-1].d
                owners.append(np.full(len(parts[-1].G), zone))
        F, G, C, _ = zip(*parts)
        owner = np.concatenate(owners)
        states, size = np.arange(len(owner)), (len(owner), len(roles))
        onward = sparse.hstack(
            [
                sparse.block_diag([sparse.coo_array(each) for each in F]),
                assemble(states, owner, np.concatenate(G), size, False),
            ],
            "csr",
        )
        # From [q; x] to [q; C q] at the next tick.
        reading = assemble(owner, states, np.concatenate(C), size[::-1], False)
        self._advance = sparse.vstack([onward, reading @ onward], "csr")
        whole, late = np.divmod(np.minimum(delays / tick, ticks), 1)
        self._whole, surviving = whole.astype(int), np.exp(-decay * delays)
        self._early, self._late = (1 - late) * surviving, late * surviving
        holding = (roles == TANK) | (roles == SHAPED)
        added = tick**2 * late * (1 - late) + holding * tick * np.minimum(tick / 6, times)
        flows = network.throughput
        self.variance = float(flows @ added / (flows @ np.minimum(times / (tick * ticks), 1) or 1))

    def inputs(self, forcing: Forcing) -> Array:
        """Their areas, by tick and input."""
        inputs, events = np.zeros((self._ticks, forcing.impulses.shape[1])), forcing.events
        for column, impulses, pieces in zip(
            inputs.T, forcing.impulses.T, forcing.coefficients.swapaxes(0, 1)
        ):
            column += _shared(events / self.tick, impulses, self._ticks)
            column += _on_ticks(events, pieces, self.tick, self._ticks) if pieces.any() else 0
        return inputs

    def __call__(
        self, entering: Array, inputs: Array, initial: Array, held: Array, watched: Matrix, monitor: Monitor
    ) -> Array:
        """By row and tick: the areas under `watched` times the outflows, and last the tracer that reacts.

        `initial` has the zones' first concentrations, and `held` the amounts.
        """
        network, direct, mixing = self._network, self._direct, _mixing(self._network)
        # A zone's line holds what it will let out, in a ring with a place for each tick of its delay.
        short, lengths = self._whole == 0, np.maximum(self._whole, 1)
        ends = np.cumsum(lengths)
        starts, line = ends - lengths, np.zeros(ends[-1])
        now, place = self._early * short, starts.copy()
        newer, older = np.where(short, self._late, self._early), self._late * ~short
        quick = np.flatnonzero(at_once := now * direct)
        passing = sparse.csr_array(mixing @ sparse.diags(at_once))[:, quick]
        solve = factorised(sparse.identity(len(quick)) - passing[quick]) if len(quick) else np.copy
        # The first contents act as c(0) exp(-k t), taken from a zone's inflow and added to its outflow.
        rates = network.decay * self.tick
        own, next_own = (initial * self.tick * each for each in _exponential_shares(rates))
        surviving, full, reacts = np.exp(-rates), initial.any(), rates.any()
        sites = np.flatnonzero(entering.any(1))
        fed, zones = inputs @ entering[sites].T, len(direct)
        state, before, held = np.zeros(self._advance.shape[0]), np.zeros(zones), held.copy()
        found = np.zeros((watched.shape[0] + 1, self._ticks + 1))
        for n in range(self._ticks):
            free = state[-zones:]
            outflow = line[place] + now * free
            if full:
                outflow += own - at_once * own
            inflow = mixing @ outflow
            inflow[sites] += fed[n]
            inflow += passing @ solve(inflow[quick])
            outflow += at_once * inflow
            found[:-1, n] = watched @ outflow
            if reacts:
                held += network.throughput * (inflow - outflow)
                found[-1, n : n + 2] += held @ (1 - surviving) / 2
                held *= surviving
            if full:
                inflow -= own
                own, next_own = next_own, next_own * surviving
            leaving = free + direct * inflow
            line[place], before = newer * leaving + older * before, leaving
            place += 1
            np.copyto(place, starts, where=place == ends)
            if len(state) > zones:
                state[-zones:] = inflow
                state = self._advance @ state
            if not n % 256:
                monitor.progress(n / self._ticks)
        monitor.evaluations += self._ticks
        return found[:, :-1]
