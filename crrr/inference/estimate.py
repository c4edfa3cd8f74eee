"""Estimates with their covariance, from influence functions or from bootstrap draws."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from crrr._typing import Floats, Ints
from crrr.ranks.statistics import Term

_NORMAL_IQR = 2 * special.ndtri(0.75)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values and their covariance. With ``draws`` (draws × values), inference rests on those."""

    values: Floats
    covariance: Floats
    draws: Floats | None = None

    @classmethod
    def from_draws(cls, values: Floats, draws: Floats) -> "Estimate":
        """Interquartile standard errors (the paper's Algorithm 2), the draws' own correlations."""
        usable = np.isfinite(draws).all(axis=0)
        covariance = np.full((len(values), len(values)), np.nan)
        low, high = np.quantile(draws[:, usable], [0.25, 0.75], axis=0)
        centred = draws[:, usable] - draws[:, usable].mean(axis=0)
        length = np.linalg.norm(centred, axis=0)
        scaled = centred / np.where(length > 0, length, 1) * (high - low) / _NORMAL_IQR
        covariance[np.ix_(usable, usable)] = scaled.T @ scaled
        return cls(values, covariance, draws)

    @property
    def std_err(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def half_width(self, alpha: float) -> Floats:
        """Half of the 1 − α interval; with draws, the symmetric studentised one."""
        if self.draws is None:
            return special.ndtri(1 - alpha / 2) * self.std_err
        # Studentising by one common standard error and scaling back by it cancel.
        return np.quantile(np.abs(self.draws - self.values), 1 - alpha, axis=0)

    def select(self, positions: Sequence[int]) -> "Estimate":
        """Some of the values."""
        at = list(positions)
        draws = None if self.draws is None else self.draws[:, at]
        return Estimate(self.values[at], self.covariance[np.ix_(at, at)], draws)

    def combine(self, matrix: Floats) -> "Estimate":
        """Linear combinations, one for each row of ``matrix``."""
        if self.draws is not None:
            return Estimate.from_draws(matrix @ self.values, self.draws @ matrix.T)
        return Estimate(matrix @ self.values, matrix @ self.covariance @ matrix.T)


def by_unit(terms: Iterable[Term], clusters: Ints | None) -> tuple[Floats, Floats]:
    """The values, and the influence summed within each independent unit (values × units)."""
    values, rows = [], []
    for term in terms:
        assert term.influence is not None
        values.append(term.value)
        rows.append(term.influence if clusters is None else np.bincount(clusters, term.influence))
    return np.array(values), np.array(rows)


def analytic(splits: Iterable[tuple[Floats, Floats]]) -> Estimate:
    """The sandwich estimate from ``by_unit`` of each split, with the usual G/(G − 1).

    Repeated splits give their median, and their spread around it adds to the mean covariance.
    """
    values, covariances = [], []
    for value, influence in splits:
        units = influence.shape[1]
        values.append(value)
        covariances.append(influence @ influence.T * units / (units - 1))
    median = np.median(values, axis=0)
    gaps = np.array(values) - median
    return Estimate(median, np.mean(covariances, axis=0) + gaps.T @ gaps / len(gaps))
