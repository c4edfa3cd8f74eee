"""How estimating the ranks moves the cells of a transition matrix.

Let A(q) be the part of a row's tie that lies below the child's rank q, and B(r) the same for the
parent. The copula C(q, r) = E[A(q)·B(r)] has the orthogonal score

    A(q)·B(r) − E[B(r) | U = q, X]·(A(q) − q) − E[A(q) | V = r, X]·(B(r) − r),

with U and V the ranks, drawn at random within ties. This module supplies the two expectations,
the slopes of the copula, each as rows × parent edges × child edges.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from crrr._typing import Floats, Ints
from crrr.analysis.rows import Design
from crrr.model import Model, Split
from crrr.numerics.normal import normal_score
from crrr.ranks.moments import Interval

Slopes = Callable[[Ints], tuple[Floats, Floats]]

_LARGE_CELL = 200
_NODES = 4


def take(interval: Interval, rows: Ints) -> Interval:
    """The intervals of some rows."""
    return Interval(interval.lower[rows], interval.upper[rows])


def below(interval: Interval, edges: Floats) -> Floats:
    """Rows × edges: the part of each row's interval that lies at or below each edge."""
    gap, width = edges - interval.lower[:, None], (interval.upper - interval.lower)[:, None]
    part = np.clip(np.divide(gap, width, out=(gap >= 0).astype(float), where=width > 0), 0, 1)
    part[:, 0], part[:, -1] = 0, 1
    return part


def _near(interval: Interval, edge: float, share: Floats, reach: float) -> Floats:
    """Weights for a mean over the rows whose rank is at ``edge``."""
    lower, upper = interval.lower, interval.upper
    on_edge = (lower <= edge) & (edge < upper)
    # A large tie on the edge gives the exact derivative. Otherwise the neighbours must stand in.
    if share @ on_edge >= reach / 2:
        return share * on_edge / np.where(on_edge, upper - lower, 1)
    reach = min(reach, edge, 1 - edge)
    window = below(interval, np.array([0, edge - reach, edge + reach, 1]))
    return share * (window[:, 2] - window[:, 1])


def local_means(
    ranks: tuple[Interval, Interval], edges: Floats, weights: Floats, inside: Floats | float = 1.0
) -> Floats:
    """The two slopes for one population, from the rows near each edge, with no model.

    ``inside`` marks a subgroup whose cells are wanted, on the ranks of the whole population.
    """
    share = weights / weights.sum()
    # Wider than the usual n^(−1/2), whose noise would inflate the errors of small cells.
    reach = float(share @ share) ** (1 / 3)
    out = np.zeros((2, len(edges), len(edges)))
    for side in range(2):
        for k in range(1, len(edges) - 1):
            near = _near(ranks[side], edges[k], share, reach)
            rows = np.flatnonzero(near)
            if len(rows):
                other = below(take(ranks[1 - side], rows), edges)
                out[side, :, k] = (near * inside)[rows] @ other / near.sum()
    return np.array([out[0], out[1].T])


def in_cells(model: Model, split: Split, design: Design, edges: Floats) -> Slopes:
    """Local means within each large cell. Small cells would give only noise, so they pool."""
    cell = model.sample.covariates.cells()
    stratum = np.where(np.bincount(cell)[cell] >= _LARGE_CELL, cell, -1)
    stratum = np.unique(stratum, return_inverse=True)[1]
    table = np.zeros((stratum.max() + 1, 2, len(edges), len(edges)))
    ranks = split.ranks.plugin
    ordered = design.rows[np.argsort(stratum[design.rows], kind="stable")]
    for rows in np.split(ordered, np.flatnonzero(np.diff(stratum[ordered])) + 1):
        pair = take(ranks.child, rows), take(ranks.parent, rows)
        table[stratum[rows[0]]] = local_means(pair, edges, model.sample.weights[rows])
    return lambda rows: (table[stratum[rows], 0], table[stratum[rows], 1])


def _straddling(model: Model, split: Split, side: int, rows: Ints, edges: Floats) -> Interval:
    """Rows × edges: the fitted mass point across each edge, or the edge itself if there is none."""
    lower, upper = np.tile(edges, (2, len(rows), 1))
    points = (model.sample.child, model.sample.parent)[side].mass_points()
    folds = split.fold[rows]
    for fold in np.unique(folds) if len(points) else ():
        here = np.flatnonzero(folds == fold)
        x = model.sample.covariates.take(rows[here])
        starts, ends = split.fitted[side].bounds(int(fold), x, np.tile(points, (len(here), 1)))
        for start, end in zip(starts.T[:, :, None], ends.T[:, :, None], strict=True):
            across = (start < edges) & (edges < end)
            lower[here] = np.where(across, start, lower[here])
            upper[here] = np.where(across, end, upper[here])
    return Interval(lower, upper)


def _gaussian_slope(own: Interval, other: Interval, edges: Floats, rho: Floats) -> Floats:
    """Rows × other's edges × own edges, averaged over the ties that cross them."""
    rho = rho[:, None, None]
    tied = (own.upper > own.lower).any()
    nodes, node_weights = np.polynomial.legendre.leggauss(_NODES if tied else 1)
    width = other.upper - other.lower
    part = np.divide(edges - other.lower, width, out=np.zeros_like(width), where=width > 0)
    ends = [(other.lower, 1 - part), (other.upper, part)][: 1 + bool(width.any())]
    total = np.zeros((len(rho), len(edges), len(edges)))
    for node, node_weight in zip(nodes, node_weights, strict=True):
        centre = rho * normal_score(own.rank((node + 1) / 2))[:, None, :]
        for end, weight in ends:
            z = (normal_score(end)[:, :, None] - centre) / np.sqrt(1 - rho**2)
            total += node_weight / 2 * weight[:, :, None] * special.ndtr(z)
    total[:, 0], total[:, -1] = 0, 1
    return total


def working_copula(model: Model, split: Split, edges: Floats) -> Slopes:
    """The slopes of the Gaussian working copula, at each row's own latent correlation."""
    correlation = split.ranks.correlation
    assert correlation is not None

    def slopes(rows: Ints) -> tuple[Floats, Floats]:
        child, parent = (_straddling(model, split, side, rows, edges) for side in range(2))
        return (
            _gaussian_slope(child, parent, edges, correlation[rows]),
            _gaussian_slope(parent, child, edges, correlation[rows]).swapaxes(1, 2),
        )

    return slopes
