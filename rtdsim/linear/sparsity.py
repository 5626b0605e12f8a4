"""A system's matrices as the solvers for large networks want them, and the traits that `auto` goes by."""

from functools import cached_property
from typing import Any

from scipy import sparse

from ..arrays import CACHED_ROWS, Array, Matrix, for_products
from ..factor import Resolvent


class Sparsity:
    def __init__(self, A: Matrix, C: Matrix, volumes: Array, rates: Array) -> None:
        self._volumes, tanks, A, C = volumes, len(volumes), sparse.csr_array(A), sparse.csr_array(C)
        self.mixing = A[:tanks, :tanks]
        self._between = sparse.csr_array(self.mixing + sparse.diags(rates, shape=(tanks, tanks)))
        self.links = self._between.nnz + tanks
        # What is read off the tanks: the outputs, and then the rates at which the quadrature states grow.
        watched = sparse.vstack([C[:, :tanks], A[tanks:, :tanks]], "csr")
        self.watched: Matrix = (
            watched.toarray() if watched.shape[0] <= 6 and tanks <= CACHED_ROWS else sparse.csr_array(watched)
        )
        self.from_quadratures = C[:, tanks:].toarray()
        self._step: tuple[float, Any] = (0.0, None)

    def step(self, rate: float) -> Any:
        """I + A / rate"""
        if (found := self._step)[0] != rate:
            found = self._step = rate, for_products(sparse.identity(len(self._volumes)) + self.mixing / rate)
        return found[1]

    @cached_property
    def resolvent(self) -> Resolvent:
        return Resolvent(self.mixing)

    @cached_property
    def one_way_depth(self) -> float:
        """About how many tanks in series the network's fronts are as sharp as."""
        flows = sparse.csr_array(abs(self._between.multiply(self._volumes[:, None])))
        one_way = float(abs(flows - flows.T).sum() / (2 * flows.sum() or 1))
        return one_way * len(self._volumes) / max(self.resolvent.bandwidth, 1)
