"""Five moments of the ranks, from which every estimate follows.

With U the child's rank and V the parent's, the moments are the means of U, V, U², V² and UV. Each
row contributes its own values plus a correction for its effect on everyone else's rank. The mean
of these contributions is the debiased moment, and their spread is its influence function. Any
smooth function of the moments, in any group, then gets its own by the chain rule.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from crrr._typing import Bools, Floats, Ints

FORMS = ("ols", "corr", "cov")
OMEGA_NODES = (0.0, 0.5, 1.0)


@dataclass(frozen=True, eq=False)
class Interval:
    """Each row's F⁻ and F at its own outcome."""

    lower: Floats
    upper: Floats

    def rank(self, omega: float) -> Floats:
        """ω·F + (1 − ω)·F⁻."""
        return self.lower + omega * (self.upper - self.lower)


def products(u: Floats, v: Floats) -> Floats:
    """5 × rows: U, V, U², V², UV."""
    out = np.empty((5, len(u)))
    out[0], out[1] = u, v
    for row, (a, b) in zip(out[2:], ((u, u), (v, v), (u, v)), strict=True):
        np.multiply(a, b, out=row)
    return out


class Contributions(Protocol):
    """A source of the rows' contributions to the five moments."""

    def contributions(self, omega: float, scope: Bools | None = None) -> Floats:
        """5 × rows, for the moments of the rows in ``scope`` (None is all)."""
        ...


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Contributions computed once, for groups that are functions of the covariates.

    They are quadratic in ω, so ``table`` holds them at 0, ½ and 1, or just once if there are no
    ties: it is nodes × 5 × entries. Row i reads entry ``entry[i]``, or entry i if that is None.
    """

    table: Floats
    entry: Ints | None = None

    def contributions(self, omega: float, scope: Bools | None = None) -> Floats:
        if len(self.table) == 1:
            values = self.table[0]
        elif omega in OMEGA_NODES:
            values = self.table[OMEGA_NODES.index(omega)]
        else:
            lagrange = (
                (1 - omega) * (1 - 2 * omega),
                4 * omega * (1 - omega),
                omega * (2 * omega - 1),
            )
            values = np.einsum("k,kmn->mn", lagrange, self.table)
        if self.entry is not None:
            values = values[:, self.entry]
        return values if scope is None else values * scope


@dataclass(frozen=True, eq=False)
class PlugIn:
    """The ranks' own products, with no correction."""

    child: Interval
    parent: Interval

    def contributions(self, omega: float, scope: Bools | None = None) -> Floats:
        values = products(self.child.rank(omega), self.parent.rank(omega))
        return values if scope is None else values * scope


class Moments:
    """The weighted moments of the rows in ``scope``."""

    def __init__(
        self, source: Contributions, omega: float, weights: Floats, scope: Bools | None = None
    ) -> None:
        self._rows = source.contributions(omega, scope)
        self._inside = 1.0 if scope is None else scope
        self._share = weights / (np.sum(weights * self._inside) or np.nan)
        self.mean: Floats = np.array([row @ self._share for row in self._rows])

    def influence(self, gradient: Floats) -> Floats:
        """Each row's weighted effect on a function of the moments with this gradient."""
        effect = sum(slope * row for slope, row in zip(gradient, self._rows, strict=True))
        return self._share * (effect - self._inside * (gradient @ self.mean))


def _central(mean: Floats) -> tuple[tuple[float, Floats], ...]:
    """Var(U), Var(V) and Cov(U, V), each with its gradient in the five moments."""
    u, v, uu, vv, uv = mean
    return (
        (uu - u * u, np.array([-2 * u, 0, 1, 0, 0])),
        (vv - v * v, np.array([0, -2 * v, 0, 1, 0])),
        (uv - u * v, np.array([-v, -u, 0, 0, 1])),
    )


def evaluate(name: str, mean: Floats, at: float = 0.5) -> tuple[float, Floats]:
    """A function of the five moments and its gradient; NaN if the ranks do not vary.

    ``name`` is a form, "sd_ratio", or "fitted" for the regression line at the parent rank ``at``.
    """
    (var_u, d_var_u), (var_v, d_var_v), (cov, d_cov) = _central(mean)
    if name == "cov":
        gradient = np.array([-6.0, -6, 0, 0, 12])
        return float(gradient @ mean + 3), gradient
    if var_v < 1e-12 or (var_u < 1e-12 and name in ("corr", "sd_ratio")):
        return np.nan, np.full(5, np.nan)
    slope, d_slope = cov / var_v, (d_cov - cov / var_v * d_var_v) / var_v
    if name == "ols":
        return slope, d_slope
    if name == "fitted":
        gap = at - mean[1]
        return mean[0] + slope * gap, gap * d_slope + np.array([1, -slope, 0, 0, 0])
    ratio = np.sqrt(var_u / var_v)
    d_ratio = ratio / 2 * (d_var_u / var_u - d_var_v / var_v)
    if name == "sd_ratio":
        return ratio, d_ratio
    return slope / ratio, (d_slope - slope / ratio * d_ratio) / ratio
