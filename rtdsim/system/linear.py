"""The equations of a network, with its junctions eliminated."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, Matrix, assemble
from ..model.zones import PLUG
from ..shapes.shape import Kernel
from .expand import Elementary
from .wiring import Wiring

if TYPE_CHECKING:
    from .sparsity import Sparsity


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """x' = A x + B v  and  [z; y] = C x + D v,  where v = [w; u] and w_i(t) = z_i(t - delays[i]).

    The first `tanks` states are concentrations. The rest only add up flows, and feed nothing.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    delays: Array
    volumes: Array  # of the tanks
    signed: bool = False  # some shares are negative, as in the tanks that stand for dispersion
    kernels: Mapping[int, Kernel] = field(default_factory=dict)  # channels with w = E * z in place of a delay
    leeway: Array | float = 1.0  # a factor on the error allowed in each state

    @property
    def tanks(self) -> int:
        return len(self.volumes)

    @property
    def states(self) -> int:
        return self.A.shape[-1]

    @property
    def channels(self) -> int:
        return len(self.delays)

    @property
    def dense(self) -> bool:
        return isinstance(self.A, np.ndarray)

    @cached_property
    def rates(self) -> Array:
        """How fast each tank is renewed."""
        diagonal = self.A.diagonal(0, -2, -1) if self.dense else self.A.diagonal()
        return -diagonal[..., : self.tanks]

    @cached_property
    def fastest(self) -> float:
        """Twice this bounds the norm of A among the tanks."""
        fastest = float(self.rates.max(initial=0.0))
        if self.signed and self.tanks:
            return max(fastest, float(abs(self.A[: self.tanks, : self.tanks]).sum(1).max()) / 2)
        return fastest

    @cached_property
    def sparsity(self) -> "Sparsity":
        from .sparsity import Sparsity

        return Sparsity(self)


def tally_volume(elementary: Elementary) -> Any:
    """Amounts of tracer are divided by this, which makes them the size of concentrations."""
    total = elementary.content.sum(0)
    return total + (total == 0)


def compile_system(elementary: Elementary, wiring: Wiring) -> LinearSystem:
    network, kernels, shares = elementary.network, elementary.kernels, elementary.network.share
    if network.decay.any():  # what will decay inside a plug is taken off at its entrance
        surviving = np.exp(-network.decay * network.holding_time * (network.roles == PLUG))
        surviving[list(kernels)] = 1
        shares = shares * surviving[network.target]
    volume = np.where(network.volume == 0, np.inf, network.volume)
    throughput, whole = network.throughput, tally_volume(elementary)
    families = [
        shares,
        network.flow / volume[network.target],
        network.flow / whole,
        throughput / volume + network.decay,
        network.decay,
        throughput / whole,
        elementary.content / whole,
        1 / volume,
        1 / np.where(throughput == 0, np.inf, throughput),
        np.ones_like(volume[:1]),
    ]
    values = (np.concatenate(families)[wiring.numbers].T * wiring.signs).T
    dense = wiring.dense
    matrix = assemble(wiring.rows, wiring.columns, values, wiring.shape, dense)

    def split(matrix: Matrix, rows: int, columns: int) -> list[Matrix]:
        cases = (...,) if dense else ()
        return [
            matrix[(*cases, down, across)]
            for down in (slice(rows), slice(rows, None))
            for across in (slice(columns), slice(columns, None))
        ]

    kept, from_points, to_points, among_points = split(matrix, *wiring.kept)
    blocks = split(
        kept + from_points @ _passed_through(among_points, to_points), wiring.states, wiring.states
    )
    A, B, C, D = map(np.ascontiguousarray, blocks) if dense else blocks
    delays, volumes = network.holding_time[wiring.channel_zones], network.volume[wiring.state_zones]
    measured = {n: kernels[zone] for n, zone in enumerate(wiring.channel_zones.tolist()) if zone in kernels}
    leeway: Array | float = 1.0
    if elementary.leeway is not None:
        leeway = np.append(elementary.leeway[wiring.state_zones], np.ones(wiring.states - wiring.tanks))
    return LinearSystem(A, B, C, D, delays, volumes, bool((network.flow < 0).any()), measured, leeway)


def _passed_through(links: Matrix, entering: Matrix) -> Matrix:
    """(I - links)^-1 entering, as (I + M)(I + M^2)(I + M^4)...

    Only sums of products of shares, so a path that does not exist stays exactly zero.
    """
    for _ in range(64):
        if not links.size or abs(links).max() < 1e-30:
            break
        entering = entering + links @ entering
        links = links @ links
    return entering
