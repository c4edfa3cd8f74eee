"""Empirical ranks, overall or within cells, and their exact influence function."""

from dataclasses import dataclass

import numpy as np

from crrr._typing import Bools, Floats, Ints
from crrr.ranks.moments import Interval, products


class Ordering:
    """One outcome's order within cells. After one sort, every sum over it is linear in n."""

    def __init__(self, codes: Ints, cell: Ints | None = None) -> None:
        self._cell = cell
        if cell is None:
            self._slot = codes
        else:
            size = int(codes.max()) + 1
            slots, self._slot = np.unique(cell * size + codes, return_inverse=True)
            self._ends = np.searchsorted(slots, np.arange(cell.max() + 2) * size)

    def sums(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row, ``values`` summed over its cell's rows: below it, up to it, and all."""
        running = np.concatenate([[0.0], np.bincount(self._slot, values).cumsum()])
        below, through = running[self._slot], running[1:][self._slot]
        if self._cell is None:
            return below, through, running[-1]
        ends = running[self._ends]
        start = ends[self._cell]
        return below - start, through - start, np.diff(ends)[self._cell]

    def cell_total(self, values: Floats) -> Floats:
        """For each row, the sum of ``values`` over its cell."""
        if self._cell is None:
            return values.sum(keepdims=True)
        return np.asarray(np.bincount(self._cell, values), dtype=float)[self._cell]

    def cell_weight(self, weights: Floats) -> Floats:
        """``cell_total``, with one for a cell that a bootstrap draw left empty."""
        total = self.cell_total(weights)
        return np.where(total > 0, total, 1.0)

    def interval(self, weights: Floats) -> Interval:
        """The weighted empirical F⁻ and F."""
        below, through, total = self.sums(weights)
        total = np.where(total > 0, total, 1.0)
        return Interval(below / total, through / total)

    def correction(self, rank: Floats, multiplier: Floats, omega: float, weights: Floats) -> Floats:
        """For row i, the mean over rows j of its cell of multiplier_j · (I(Y_i, Y_j) − rank_j).

        I(a, b) = ω·1{a ≤ b} + (1 − ω)·1{a < b}.
        """
        weighted = weights * multiplier
        below, through, total = self.sums(weighted)
        above = total - omega * below - (1 - omega) * through
        return (above - self.cell_total(weighted * rank)) / self.cell_weight(weights)


@dataclass(frozen=True, eq=False)
class Empirical:
    """Contributions to the moments of empirical ranks, exact with ties and weights."""

    orderings: tuple[Ordering, Ordering]
    child: Interval
    parent: Interval
    weights: Floats

    @classmethod
    def of(
        cls, child: Ints, parent: Ints, weights: Floats, cell: Ints | None = None
    ) -> "Empirical":
        """Rank the rows by their outcomes' codes."""
        first, second = Ordering(child, cell), Ordering(parent, cell)
        return cls((first, second), first.interval(weights), second.interval(weights), weights)

    def contributions(self, omega: float, scope: Bools | None = None) -> Floats:
        u, v = self.child.rank(omega), self.parent.rank(omega)
        rows = products(u, v)
        inside = np.ones(1) if scope is None else scope.astype(float)
        rows *= inside
        for side, (ordering, own, other) in enumerate(
            zip(self.orderings, (u, v), (v, u), strict=True)
        ):
            rows[side] += ordering.correction(own, inside, omega, self.weights)
            rows[2 + side] += ordering.correction(own, 2 * own * inside, omega, self.weights)
            rows[4] += ordering.correction(own, other * inside, omega, self.weights)
        return rows
