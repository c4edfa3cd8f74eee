"""Take what the covariates still predict out of both outcomes' normal scores.

An error a(X) in a fitted normal score attenuates ``within`` by about E[a²], which the orthogonal
score leaves. So both scores are shifted by their regression on one rich basis. That fit is noisy,
but the noise harms nothing if the basis is common to both outcomes and each cluster keeps half of
its own pull on the fit: the bias of leaving it in and that of leaving it out are equal and
opposite. Without ties this is the residual e scaled by (I − H)^(−1/2), as in the HC2 and CR2
variances. With ties the regression is an interval-censored probit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from crrr._typing import Floats, Ints
from crrr.learners.units import Units
from crrr.numerics.normal import interval_score, normal_score
from crrr.numerics.sums import summing
from crrr.ranks.moments import Interval

# The series of (1 − h)^(−1/2) − 1. Cutting it short keeps a row of leverage one finite.
_SERIES = (1 / 2, 3 / 8, 5 / 16, 35 / 128)
_MIN_INFORMATION = 0.15


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Turns a normal score z into (z − shift) · stretch, row by row."""

    shift: Floats
    stretch: float

    def __call__(self, interval: Interval) -> Interval:
        def move(p: Floats) -> Floats:
            moved = special.ndtr((normal_score(p) - self.shift) * self.stretch)
            return np.where((p <= 0) | (p >= 1), p, moved)

        return Interval(move(interval.lower), move(interval.upper))


class _Smoother:
    """The map from scores r to the fitted step B(B'WDB)⁻¹B'Wr, with D the information."""

    def __init__(
        self, features: Floats, groups: Ints | None, weights: Floats, information: Floats
    ) -> None:
        self._weights, self._information = weights, information
        self._groups = np.zeros(len(weights), dtype=int) if groups is None else groups
        precision = weights * information
        self._group_precision = np.bincount(self._groups, precision) + 1e-9
        centred = features.T
        if groups is None:
            centred = centred - (features @ (precision / precision.sum()).astype(np.float32))
        else:
            means = summing(groups, precision / self._group_precision[groups]) @ centred
            centred = centred - means[groups]
        scaled = centred * np.sqrt(precision, dtype=np.float32)[:, None]
        gram = (scaled.T @ scaled).astype(np.float64)
        del scaled
        # The ridge only settles directions that single precision cannot tell from zero.
        gram[np.diag_indices_from(gram)] += 1e-5 * np.abs(gram).sum(axis=0).max() + 1e-3
        root = linalg.lapack.dtrtri(linalg.cholesky(gram, check_finite=False))[0]
        self._whitened = linalg.blas.strmm(
            1, root.astype(np.float32), centred, side=1, overwrite_b=1
        )
        length = np.einsum("ij,ij->i", self._whitened, self._whitened)
        self._own = weights * (length + 1 / self._group_precision[self._groups])

    def step(self, score: Floats) -> Floats:
        weighted = self._weights * score
        level = np.bincount(self._groups, weighted) / self._group_precision
        return self._whitened @ (weighted.astype(np.float32) @ self._whitened) + level[self._groups]

    def half_own(self, score: Floats, units: Units) -> tuple[Floats, Floats]:
        """The part of the fit to hand back to each cluster, and the rows' leverage."""
        weights, clusters, share = self._weights, units.labels, units.own_share
        of_copy = self._own / np.maximum(units.copies, 1)
        leverage = of_copy * self._information
        if clusters is not None:
            whitened = np.ascontiguousarray(self._whitened)
            pair = clusters * len(self._group_precision) + self._groups
            pair = np.unique(pair, return_inverse=True)[1]

        def own_fit(score: Floats) -> Floats:
            if clusters is None:
                return of_copy * score
            weighted = weights * share * score
            level = np.bincount(pair, weighted)[pair] / self._group_precision[self._groups]
            sums = summing(clusters, weighted) @ whitened
            return level + np.einsum("ij,ij->i", whitened, sums[clusters])

        own = own_fit(score)
        # Where a cluster's residuals agree, each term costs more than one degree of freedom.
        leverage *= max((weights * score) @ own / (weights * score**2 @ of_copy), 1)
        total = _SERIES[0] * own
        for coefficient in _SERIES[1:]:
            own = own_fit(self._information * own)
            total += coefficient * own
        return total, leverage


def refine(
    intervals: list[Interval],
    features: Floats,
    groups: Ints | None,
    weights: Floats,
    units: Units,
) -> tuple[list[Adjustment], Floats]:
    """Each outcome's adjustment, and the rows' leverage.

    ``features`` is terms × rows, and ``groups`` are fitted as fixed effects beside them.
    """
    untied: _Smoother | None = None
    adjustments, leverage = [], np.zeros(len(weights))
    for interval in intervals:
        lower, upper = normal_score(interval.lower), normal_score(interval.upper)
        score, information = interval_score(lower, upper)
        tied = bool(np.average(information, weights=units.counts) < 0.99)
        if tied:
            smoother = _Smoother(
                features, groups, weights, np.maximum(information, _MIN_INFORMATION)
            )
        else:
            smoother = untied = untied or _Smoother(
                features, groups, weights, np.ones(len(weights))
            )
        shift = np.zeros(len(weights))
        for _ in range(3 if tied else 1):
            shift += smoother.step(score)
            score = interval_score(lower - shift, upper - shift)[0]
        returned, spent = smoother.half_own(score, units)
        shift -= returned
        # The learner's scale took in the error just removed. E[score²] = E[information] resets it.
        score, information = interval_score(lower - shift, upper - shift)
        adjustments.append(
            Adjustment(shift, float(np.sqrt(weights @ information / (weights @ score**2))))
        )
        leverage += spent / len(intervals)
    return adjustments, leverage
