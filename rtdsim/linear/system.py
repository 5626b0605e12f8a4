"""The equations of a network, with its junctions eliminated."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, Matrix, assemble
from ..zones.shape import Kernel
from ..zones.types import PLUG
from .assembly import AssemblyPlan
from .expand import ExpandedNetwork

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
    tolerance_scale: Array | float = 1.0  # a factor on the error allowed in each state
    channel_volumes: Array = field(default_factory=lambda: np.zeros(0))
    stand_ins: int = 0  # how many of the tanks stand for shaped zones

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
            tanks = slice(self.tanks)
            among = self.A[..., tanks, tanks] if self.dense else self.A[tanks, tanks]
            return max(fastest, float(abs(among).sum(-1).max()) / 2)
        return fastest

    @cached_property
    def sparsity(self) -> "Sparsity":
        from .sparsity import Sparsity

        return Sparsity(self.A, self.C, self.volumes, self.rates)


def reference_volume(expanded: ExpandedNetwork) -> Any:
    """Amounts of tracer are divided by this, which makes them the size of concentrations."""
    total = expanded.content.sum(0)
    return total + (total == 0)


def compile_system(expanded: ExpandedNetwork, plan: AssemblyPlan) -> LinearSystem:
    network, kernels, shares = expanded.network, expanded.kernels, expanded.network.share
    if network.decay.any():  # what will decay inside a plug is taken off at its entrance
        surviving = np.exp(-network.decay * network.space_time * (network.roles == PLUG))
        surviving[list(kernels)] = 1
        shares = shares * surviving[network.target]
    volume = np.where(network.volume == 0, np.inf, network.volume)
    throughput, whole = network.throughput, reference_volume(expanded)
    families = [
        shares,
        network.flow / volume[network.target],
        network.flow / whole,
        throughput / volume + network.decay,
        network.decay,
        throughput / whole,
        expanded.content / whole,
        1 / volume,
        1 / np.where(throughput == 0, np.inf, throughput),
        np.ones_like(volume[:1]),
    ]
    values = (np.concatenate(families)[plan.numbers].T * plan.signs).T
    dense = plan.dense
    matrix = assemble(plan.rows, plan.columns, values, plan.shape, dense)

    def split(matrix: Matrix, rows: int, columns: int) -> list[Matrix]:
        cases = (...,) if dense else ()
        return [
            matrix[(*cases, down, across)]
            for down in (slice(rows), slice(rows, None))
            for across in (slice(columns), slice(columns, None))
        ]

    kept, from_points, to_points, among_points = split(matrix, *plan.kept)
    blocks = split(kept + from_points @ neumann_series(among_points, to_points), plan.states, plan.states)
    A, B, C, D = map(np.ascontiguousarray, blocks) if dense else blocks
    delays, volumes = network.space_time[plan.channel_zones], network.volume[plan.state_zones]
    measured = {n: kernels[zone] for n, zone in enumerate(plan.channel_zones.tolist()) if zone in kernels}
    tolerance_scale: Array | float = 1.0
    if expanded.tolerance_scale is not None:
        tolerance_scale = np.append(
            expanded.tolerance_scale[plan.state_zones], np.ones(plan.states - plan.tanks)
        )
    return LinearSystem(
        A,
        B,
        C,
        D,
        delays,
        volumes,
        network.coupled or bool((network.flow < 0).any()),
        measured,
        tolerance_scale,
        network.volume[plan.channel_zones],
        int((np.asarray(expanded.owner)[plan.state_zones] != plan.state_zones).sum())
        if expanded.approximate
        else 0,
    )


def neumann_series(links: Matrix, entering: Matrix) -> Matrix:
    """(I - links)^-1 entering, as (I + M)(I + M^2)(I + M^4)...

    Only sums of products of shares, so a path that does not exist stays exactly zero.
    """
    for _ in range(64):
        if not links.size or abs(links).max() < 1e-30:
            break
        entering = entering + links @ entering
        links = links @ links
    return entering
