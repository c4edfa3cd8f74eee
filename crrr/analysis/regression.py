"""Rank-rank regression on marginal ranks, with or without covariates."""

import numpy as np
from scipy import linalg

from crrr._typing import Floats
from crrr.exceptions import InputError
from crrr.ranks.empirical import Empirical
from crrr.ranks.statistics import Term


def regression(ranks: Empirical, controls: Floats, omega: float) -> list[Term]:
    """Regress U on a constant, V and ``controls``, allowing for the estimation of U and V.

    With z the regressors, e the residual and a_j = E[zz']⁻¹z_j, a coefficient's influence is
    a_i·e_i plus row i's effect through the ranks: the multiplier of U_j is a_j, and that of V_j
    is e_j times V's column of E[zz']⁻¹, less the slope times a_j (Chetverikov and Wilhelm, 2023).
    """
    weights = ranks.weights
    share = weights / weights.sum()
    u, v = ranks.child.rank(omega), ranks.parent.rank(omega)
    design = np.column_stack([np.ones(len(u)), v, controls])
    # Centring and scaling keep covariates in millions from spoiling the inverse.
    centre = np.concatenate([[0], share @ design[:, 1:]])
    design -= centre
    scale = np.sqrt(share @ design**2)
    design /= scale
    gram = (design.T * share) @ design
    if np.linalg.eigvalsh(gram)[0] < 1e-12:
        raise InputError(
            "The covariates determine the parent's rank, so it has no slope. Drop some."
        )
    back = np.diag(1 / scale)
    back[0] -= centre / scale
    inverse = linalg.inv(gram)
    beta = inverse @ ((share * u) @ design)
    residual = u - design @ beta
    values, terms = back @ beta, []
    for value, row in zip(values, back @ inverse, strict=True):
        lever = design @ row
        through_child = ranks.orderings[0].correction(u, lever, omega, weights)
        multiplier = row[1] / scale[1] * residual - values[1] * lever
        through_parent = ranks.orderings[1].correction(v, multiplier, omega, weights)
        terms.append(Term(value, share * (lever * residual + through_child + through_parent)))
    return terms
