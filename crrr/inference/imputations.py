"""Estimates from m imputations as one, by Rubin's (1987) rules.

With θ̄ their mean, W the mean of their covariances and B the covariance of the θ themselves,

    V = W + (1 + 1/m)·B        λ = (1 + 1/m)·B/V

Each value's degrees of freedom ν are Barnard and Rubin's (1999), from its ν₀ with complete data:

    1/ν = λ²/(m − 1) + (ν₀ + 3)/((ν₀ + 1)·ν₀·(1 − λ))
"""

from collections.abc import Sequence

import numpy as np

from crrr._typing import Floats
from crrr.inference.estimate import Estimate


def rubin(estimates: Sequence[Estimate]) -> tuple[Estimate, Floats]:
    """The pooled estimate, and each value's λ: the share of its variance that is imputation's."""
    count, values = len(estimates), np.array([estimate.values for estimate in estimates])
    between = (1 + 1 / count) * np.atleast_2d(np.cov(values, rowvar=False))
    covariance = np.mean([estimate.covariance for estimate in estimates], axis=0) + between
    variances = np.diag(covariance)
    share = np.diag(between) / np.where(variances > 0, variances, np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        complete = 1 / np.mean([estimate.freedom for estimate in estimates], axis=0)
        observed = complete * (1 + 3 * complete) / (1 + complete) / (1 - share)
        freedom = 1 / (share**2 / (count - 1) + np.where(complete > 0, observed, 0))
    return Estimate(values.mean(axis=0), covariance, None, freedom), share
