"""Each cause of first-stage bias in words, and what may mend it."""

from crrr.analysis.bias import Finding
from crrr.fit import Fit
from crrr.learners import DCTM, DR, Cells

_WORDS = {
    "level": "the covariates still predict the rank of {names}",
    "both": "the covariates still predict the ranks of {names}",
    "shared": "the covariates still predict something that {names} share",
    "spread": "the spread of the ranks still varies with the covariates",
    "ties": "{names} has heaps or top codes that move with the covariates",
    "shape": "the ranks of {names} are not uniform",
    "unfinished": "the outcomes follow the covariates in more detail than could be fitted",
    "cells": "the cells are small",
    "plug-in": "the estimate is not debiased",
}
_DETAIL = (
    "Add what you know of as terms of the formula, such as cut-offs, interactions or a factor "
    "for small areas."
)
_OF_DEFAULT = {
    "ties": "Enter the groups that share a top code or a heap as one factor, with at least 40 rows "
    "in a level, or report omega=0.5, which such ties affect least.",
    "spread": "Enter the groups that differ in spread as one factor.",
    "shape": "Try another seed, or learner='dr'.",
}


def in_words(fit: Fit, finding: Finding) -> str:
    """What was found."""
    sample = fit.model.sample
    names = " and ".join((sample.child, sample.parent)[side].name for side in finding.sides)
    if finding.cause == "level" and len(finding.sides) == 2:
        return _WORDS["shared" if finding.shared else "both"].format(names=names)
    return _WORDS[finding.cause].format(names=names)


def remedy(fit: Fit, finding: Finding) -> str:
    """What to try next, with this learner."""
    learner = fit.conditional_model().learner
    if finding.cause == "plug-in":
        return "Leave out debias=False."
    if isinstance(learner, Cells):
        return "Use coarser covariates, or the default learner."
    if isinstance(learner, DR):
        if finding.cause == "ties":
            return "The default learner sees such ties."
        return "Use the default learner, or add the missing curvature and interactions."
    if isinstance(learner, DCTM) and learner.architecture == "default":
        return _OF_DEFAULT.get(finding.cause, _DETAIL)
    return "Compare it with the default learner, by refit('dctm')."
