"""The quantities that results report, each with its influence function.

A statistic reads the marginal and the conditional ranks through one ``View``. The same code then
serves the estimate, every repeated split and every bootstrap draw.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from crrr._typing import Bools, Floats
from crrr.ranks.moments import FORMS, Contributions, Moments, evaluate


@dataclass(frozen=True, eq=False)
class Term:
    """A value, and each row's weighted effect on it (None where only values are wanted)."""

    value: float
    influence: Floats | None

    def __sub__(self, other: "Term") -> "Term":
        if self.influence is None or other.influence is None:
            return Term(self.value - other.value, None)
        return Term(self.value - other.value, self.influence - other.influence)

    def __truediv__(self, other: "Term") -> "Term":
        denominator = other.value or np.nan
        ratio = self.value / denominator
        if self.influence is None or other.influence is None:
            return Term(ratio, None)
        return Term(ratio, (self.influence - ratio * other.influence) / denominator)


@dataclass(frozen=True, eq=False)
class Ranks:
    """One kind of rank.

    Values come from ``point`` and influence from ``orthogonal``, which ``inflation`` scales row
    by row. The two differ only for the plug-in estimate.
    """

    point: Contributions
    orthogonal: Contributions | None
    weights: Floats
    inflation: Floats | float = 1.0

    def terms(
        self, names: Iterable[str], omega: float, scope: Bools | None = None, at: float = 0.5
    ) -> list[Term]:
        """Functions of the moments, by their names in ``moments.evaluate``."""
        point = Moments(self.point, omega, self.weights, scope)
        if self.orthogonal is None:
            return [Term(evaluate(name, point.mean, at)[0], None) for name in names]
        same = self.orthogonal is self.point
        orthogonal = point if same else Moments(self.orthogonal, omega, self.weights, scope)
        return [
            Term(
                evaluate(name, point.mean, at)[0],
                orthogonal.influence(evaluate(name, orthogonal.mean, at)[1]) * self.inflation,
            )
            for name in names
        ]


@dataclass(frozen=True, eq=False)
class View:
    """The ranks of one split or one bootstrap draw."""

    marginal: Ranks
    conditional: Ranks


Statistic = Callable[[View], Iterable[Term]]

DECOMPOSITION = ("total", "within", "between", "within_share")
HEADLINE = (*DECOMPOSITION, *(f"within_{form}" for form in FORMS))


def headline(view: View, omega: float, form: str, scope: Bools | None = None) -> list[Term]:
    """The terms that ``HEADLINE`` names."""
    (total,) = view.marginal.terms([form], omega, scope)
    forms = view.conditional.terms(FORMS, omega, scope)
    within = forms[FORMS.index(form)]
    return [total, within, total - within, within / total, *forms]


def persistence(ranks: Ranks, design: Floats, omega: float) -> list[Term]:
    """The coefficients on z·V in the regression of U on z and z·V, for z the rows of ``design``.

    Without ties they are the linear projection of the conditional rank correlation on z. With
    group dummies for z they are the groups' own slopes, ties or not.
    """
    share = ranks.weights / ranks.weights.sum()
    width = design.shape[1]

    def solve(source: Contributions) -> tuple[Floats, Floats, Floats]:
        u, v, _, vv, uv = rows = source.contributions(omega)
        one, first, second = ((design.T * (share * factor)) @ design for factor in (1, v, vv))
        inverse = np.linalg.pinv(np.block([[one, first], [first, second]]), hermitian=True)
        beta = inverse @ np.concatenate([(share * u) @ design, (share * uv) @ design])
        return beta, inverse, rows

    beta, inverse, rows = solve(ranks.point)
    values = beta[width:]
    if ranks.orthogonal is None:
        return [Term(value, None) for value in values]
    if ranks.orthogonal is not ranks.point:
        beta, inverse, rows = solve(ranks.orthogonal)
    u, v, _, vv, uv = rows
    level, slope = design @ beta[:width], design @ beta[width:]
    scores = np.vstack(
        [design.T * (u - level - slope * v), design.T * (uv - level * v - slope * vv)]
    )
    influence = inverse[width:] @ scores * share * ranks.inflation
    return [Term(value, row) for value, row in zip(values, influence, strict=True)]
