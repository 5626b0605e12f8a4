"""The steady state of a mixture: the stable one that its initial contents lead to.

A root finder alone would settle for a negative root, or for washout. So the start-up is followed, by linearly
implicit Euler steps (M / h - J) d = F with a loose error control. As the changes die away h grows without
end, and the steps become Newton's. A plug stands in as a tank that tends to what its inflow would become in
it.

C. T. Kelley and D. E. Keyes, "Convergence analysis of pseudo-transient continuation", SIAM Journal on
Numerical Analysis 35 (1998) 508-523, doi:10.1137/S0036142996304796.
"""

import numpy as np

from ..arrays import Array, Matrix, densified
from ..errors import RtdsimError, listed, quoted
from ..model.bound import BoundModel
from ..model.hydraulics import hydraulics_of
from ..model.inputs import Inputs
from ..model.network import Network
from ..signals.curves import Curves
from ..zones.types import INLET, JUNCTION
from .block import Block
from .equations import Equations
from .layout import Layout
from .reactions import Reactions

_MOST_STEPS, _MOST_CHECKED = 5000, 1200  # and unknowns, for the eigenvalues
_MOST_HOPS = 200  # across zero, before the steps are damped
_LOOSE = 0.01
_EARLY = 100  # times rtol, for plugs during the start-up, which is followed only loosely


class Steady:
    """`network` has the cells. `feeds` are by zone and species."""

    def __init__(self, bound: BoundModel, inputs: Inputs, network: Network, feeds: Array) -> None:
        assert bound.mixture
        hydraulics = hydraulics_of(bound, 1e-30)
        self._bound, self.layout, self.warnings = (
            bound,
            Layout(bound, inputs, hydraulics, network),
            list[str](),
        )
        layout, self._names, count = self.layout, bound.mixture.species or ["the tracer"], feeds.shape[1]
        self._sizes = np.maximum(abs(feeds).max(0), abs(inputs.initial).max(0))
        self._reactions = Reactions(bound, bound.mixture, hydraulics, self._sizes)
        given = (layout.kinds == INLET) | ((layout.kinds == JUNCTION) & (np.diff(layout.first_edge) == 0))
        self._all = np.where(
            (layout.kinds == INLET)[:, None],
            feeds[layout.owner],
            inputs.initial[layout.owner] * ~given[:, None],
        )
        span = np.array([0, hydraulics.end])
        known = {node: Curves(span, self._all[None, [node]]) for node in np.flatnonzero(given).tolist()}
        self._block = block = Block(layout, np.flatnonzero(~given), known)
        self._equations = equations = Equations(block, self._reactions, 1e-12)
        idle = [Curves(span, np.zeros((1, 1, count)))] * len(equations.delayed)
        self._row = equations.table(span[:1], span[1:], idle)[0, 0]
        self._flows, self._exits = (
            equations.flows(self._row),
            block.nodes[block.rows + np.array(equations.delayed, int)],
        )
        self._nodes, passages = (
            np.append(block.nodes[: block.rows], self._exits),
            [layout.passages[n] for n in self._exits],
        )
        self._times = [p.volume / (p.through.rate(np.zeros(1)).item() or np.inf) for p in passages]
        looped = np.concatenate(
            [np.zeros(0, int), *(members for members in layout.blocks if len(members) > 1)]
        )
        lagging = np.isin(self._exits, looped) | self._all[self._exits].any(1) | (np.array(self._times) == 0)
        self._mass = np.append(
            equations.volumes(self._row), np.where(lagging, np.array(self._times) + 1e-300, 0)
        )
        self._carried: dict[int, tuple[tuple[bytes, float], Array, Array]] = {}
        flow = bound.network.feed or bound.network.flow.max(initial=0)
        self._turnover = float(bound.network.volume.sum() / flow) if flow else 0.0
        self._kept = self._closed_sums()

    def _closed_sums(self) -> Array:
        """Rows that give the amounts which stay in each closed loop. Very long steps would lose them."""
        layout, sums, rows = self.layout, self._reactions.rates.invariants, []
        volumes = np.append(self._mass[: self._block.rows], [layout.passages[n].volume for n in self._exits])
        for members in layout.blocks if not self._reactions.multiple.any() else ():
            if len(members) > 1 and (layout.decay[members] < 0).all():
                closed = np.isin(layout.source[np.isin(layout.target, members)], members).all()
                if closed and (own := volumes * np.isin(self._nodes, members)).any():
                    rows.append(np.kron(own / own.max(), sums))
        return np.vstack([np.zeros((0, len(volumes) * sums.shape[1])), *rows])

    def _through(self, number: int, entering: Array, rtol: float) -> tuple[Array, Array]:
        """What leaves a plug or a zone of segregated fluid, and its derivatives by differences."""
        if (known := self._carried.get(number)) is None or known[0] != (entering.tobytes(), rtol):
            node, bound = int(self._exits[number]), self._bound
            zone, shape = int(self.layout.owner[node]), bound.network.shapes.get(node)
            ages, shares = (shape and shape.ages()) or (np.ones(1), np.ones(1))
            order, nudges = np.argsort(ages), 1e-6 * (abs(entering) + 1e-4 * self._reactions.sizes)
            parcels, times = np.vstack([entering, entering + np.diag(nudges)]), np.zeros(len(entering) + 1)
            decay = (
                Curves(np.array([0, 1.0]), bound.network.decay[zone].reshape(1, 1, 1))
                if bound.network.decay[zone]
                else None
            )
            lengths = times + (bound.network.space_time[zone] if shape else self._times[number])
            batches = self._reactions.batch(
                zone, parcels, times, lengths, decay, rtol, ages[order], frozen=True
            )
            leaving = np.tensordot(shares[order], batches, 1)
            slopes = (leaving[1:] - leaving[0]).T / nudges
            known = self._carried[number] = (entering.tobytes(), rtol), leaving[0], slopes
        return known[1:]

    def _linearised(self, levels: Array, rtol: float) -> tuple[Array, Matrix]:
        equations, block, count = self._equations, self._block, levels.shape[1]
        every = equations.levels(self._row, levels[: block.rows])
        every[: len(levels)] = levels
        gains, species = (
            np.vstack([equations.gains(self._row, self._flows, every), -levels[block.rows :]]),
            np.arange(count),
        )
        entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for number, entrance in enumerate(block.entrances[equations.delayed].tolist()):
            own = (block.rows + number) * count + species
            if not self._times[number]:  # it has no flow, and keeps its contents
                gains[block.rows + number] += self._all[self._exits[number]]
            else:
                leaving, slopes = self._through(number, levels[entrance], rtol)
                gains[block.rows + number] += leaving
                entries.append(
                    (own.repeat(count), np.tile(entrance * count + species, count), slopes.ravel())
                )
            entries.append((own, own, -np.ones(count)))
        down, across, values = map(np.concatenate, zip(*entries))
        if not np.isfinite(gains).all():
            row = int(np.argmin(np.isfinite(gains).all(1)))
            raise self._reactions.fault(self.layout.owner[self._nodes[row]], levels[row], None)
        return gains, equations.jacobian(self._row, self._flows, every, (down, across, values))[
            : levels.size, : levels.size
        ]

    def _step(self, gains: Array, jacobian: Matrix, step: float) -> Array:
        mass, kept = self._mass.repeat(gains.shape[1]) / step, self._kept
        right = np.append(gains, np.zeros(len(kept)))
        try:
            if isinstance(jacobian, np.ndarray):
                matrix = np.diag(mass) - jacobian
                if len(kept):
                    matrix = np.block(
                        [[matrix, kept.T * abs(matrix).max()], [kept, np.zeros((len(kept),) * 2)]]
                    )
                sizes = abs(matrix).max(1)
                found = np.linalg.solve(matrix / sizes[:, None], right / sizes)
            else:
                from scipy import sparse
                from scipy.sparse.linalg import splu

                from ..factor import factorised

                whole = sparse.diags_array(mass) - jacobian
                if len(kept):
                    found = splu(sparse.bmat([[whole, kept.T], [kept, None]], "csc")).solve(right)
                else:
                    found = factorised(whole)(right)
            return found[: gains.size].reshape(gains.shape)
        except (np.linalg.LinAlgError, RuntimeError):
            return gains * np.nan

    def _settled(self, levels: Array, damped: bool = False) -> tuple[Array, Matrix]:
        """Newton's method hops to and fro across zero for an order below 1. If `damped`, a step goes only
        most of the way to zero, but is judged by its whole length. That would make mass in a closed loop."""
        start, holding, peaks, rtol = levels, self._mass > 0, self._reactions.sizes.copy(), 1e-7
        gains, jacobian = self._linearised(levels, _EARLY * rtol)
        may_damp, hops = not damped and self._turnover and not len(self._kept), 0
        rates = abs(jacobian.diagonal()).reshape(levels.shape)[holding] / self._mass[holding, None]
        fastest = float(rates[self._mass[holding] > 1e-200].max(initial=0))
        pace = self._turnover or (1 / fastest if fastest else 1.0)
        step, slope, failures, last = 1e-3 * min(pace, 1 / (fastest or 1e-300)), None, 0, np.inf
        for _ in range(_MOST_STEPS):
            change = self._step(gains, jacobian, step) * (levels.any(0) | gains.any(0))
            new, largest = levels + change, abs(levels).max(0)
            error = (
                0.0
                if slope is None
                else float(
                    (abs(change - step * slope) / (abs(new) + abs(levels) + 0.1 * largest + 1e-3 * peaks))[
                        holding
                    ].max(initial=0)
                )
            )
            if damped:
                new = np.where((new < 0) & (levels >= 0), levels / 10, new)
            turned = ((new < -1e-3 * largest - 1e-300) & (levels >= 0) & (largest > 0))[
                holding
            ].any() and failures < 6
            if not np.isfinite(change).all() or (error > 4 * _LOOSE and failures < 30) or turned:
                step, failures = step / 4, failures + 1
                if failures > 60:
                    break
                continue
            hops += bool(((new < 0) & (levels > 0)).any())
            levels, slope, failures, peaks = new, change / step, 0, np.maximum(peaks, abs(new).max(0))
            moved = float((abs(change) / (abs(levels) + 1e-14 * peaks)).max())
            calm = moved <= 1e-9 or (abs(change) <= (1e-13 if step < 1e12 * pace else 1e-10) * peaks).all()
            if calm and step > 1e3 * pace and (moved <= last or moved < 1e-12):
                if rtol < 1e-10 or not len(self._exits):
                    return levels, jacobian
                rtol, slope = 1e-12, None
            if peaks.max() > 1e60 or step > 1e40 * pace or (may_damp and hops > _MOST_HOPS):
                break
            step, last = step * min(10.0, (_LOOSE / (error + 1e-300)) ** 0.5), moved
            gains, jacobian = self._linearised(levels, rtol * (_EARLY if step < 10 * pace else 1))
        if may_damp:
            return self._settled(start, True)
        row, species = np.unravel_index(np.nan_to_num(abs(change) / peaks).argmax(), change.shape)
        raise RtdsimError(
            f"no steady state was found: {self._names[species]} in zone "
            f"{quoted(self.layout.name(self._nodes[row]))} "
            + (
                "grows without end"
                if abs(levels[row, species]) > 1e20 * self._reactions.sizes[species]
                else "does not settle"
            ),
            "Run the model to see how it behaves. It may oscillate, or have a source with no way out.",
        )

    def _growing(self, jacobian: Matrix, species: Array) -> tuple[complex, Array] | None:
        """The fastest disturbance of some species that grows, if one does: its rate and its shape."""
        mass, chosen = self._mass.repeat(len(species)), np.tile(species, len(self._mass))
        own, rest = np.flatnonzero(chosen & (mass > 1e-200)), np.flatnonzero(chosen & (mass <= 1e-200))
        if not len(own) or len(mass) > _MOST_CHECKED:
            return None
        whole = densified(jacobian)
        mixing = np.linalg.solve(whole[np.ix_(rest, rest)], whole[np.ix_(rest, own)])
        matrix = (whole[np.ix_(own, own)] - whole[np.ix_(own, rest)] @ mixing) / mass[own, None]
        noise = 1e-9 * abs(matrix).max() + (1e-6 / self._turnover if self._turnover else 0)
        if np.linalg.eigvals(matrix).real.max() <= noise:
            return None
        rates, shapes = np.linalg.eig(matrix)
        shape = np.zeros(len(mass))
        shape[own] = shapes[:, fastest := rates.real.argmax()].real
        return rates[fastest], shape.reshape(len(self._mass), -1)

    def levels(self) -> Array:
        """By node and species."""
        if not len(self._nodes):
            return self._all
        levels = self._all[self._nodes]
        for attempt in range(3):
            levels, jacobian = self._settled(levels)
            present, peaks = np.asarray(levels.any(0)), np.maximum(abs(levels).max(0), self._reactions.sizes)
            if not (growing := self._growing(jacobian, present)):
                break
            rate, shape = growing
            if abs(rate.imag) > 1e-6 * abs(rate) or attempt == 2:
                hint = "Run the model to see how it behaves."
                raise RtdsimError(
                    "there is no stable steady state: the concentrations oscillate, or run away", hint
                )
            shape /= abs(shape / peaks).max()
            levels = levels + 1e-4 * shape * (
                1 if (levels + 1e-4 * shape).min() >= (levels - 1e-4 * shape).min() else -1
            )
        if not present.all() and (growing := self._growing(jacobian, present | True)):
            names = listed(np.compress(~present & (abs(growing[1]).max(0) > 1e-9), self._names))
            self.warnings.append(
                f"this state lasts only as there is no {names} at all: a trace of it would grow"
            )
        zones = self._nodes < self.layout.zones
        if (wrong := (levels < -1e-7 * peaks) & zones[:, None]).any():
            row, species = np.argwhere(wrong)[0]
            raise RtdsimError(
                f"{self._names[species]} would be negative in zone "
                f"{quoted(self.layout.name(self._nodes[row]))} at steady state",
                "A rate must stop when what it uses runs out: give it a factor such as A / (A + a little).",
            )
        found = self._all.copy()
        found[self._nodes] = np.where(
            (levels < 0) & (levels > -1e-12 * peaks), 0, levels
        )  # zero, to rounding
        every = np.arange(len(self._block.nodes))
        found[self._block.nodes] = found[self._nodes[self._equations.place[every]]]
        return found
