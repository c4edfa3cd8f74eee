"""The two front doors: ``crrr`` and ``rrr``."""

from typing import Any

from crrr import _checks, first_stage, learners
from crrr.model import Model, RankModel
from crrr.ranks.moments import FORMS
from crrr.results.crrr import CRRRResults
from crrr.results.rrr import RRRResults
from crrr.sample import build_rrr_sample, build_sample


def crrr(
    formula: str,
    data: Any,
    omega: float = 0.5,
    *,
    learner: Any = "dctm",
    weights: Any = None,
    cluster: Any = None,
    form: str = "ols",
    debias: bool = True,
    outcome_type: str | tuple[str, str] = "auto",
    folds: Any = None,
    repeats: int = 1,
    seed: int = 0,
    missing: str = "drop",
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> CRRRResults:
    """Split the rank-rank slope into persistence within groups and between them.

    Parameters
    ----------
    formula : str
        ``"child ~ parent | x1 + x2"``. Any formulaic term may stand on each side, and ``.`` after
        the bar is every column not otherwise used.
    data : pandas, polars or pyarrow frame, or dict of columns
        It is never modified.
    omega : float
        Where a tie is ranked: 0 at its bottom, 0.5 in its middle, 1 at its top.
    learner : {"dctm", "dr", "cells"} or learner object
        What estimates the conditional distributions.
    weights, cluster : column name or array, optional
        Sampling weights, and the units (such as families) that are independent of each other.
    form : {"ols", "corr", "cov"}
        The slope, the correlation, or 12 times the covariance. They differ only with ties.
    debias : bool
        False gives the paper's plug-in estimate on the learner's ranks.
    outcome_type : {"auto", "continuous", "ordinal"} or a (child, parent) pair
        A continuous outcome may have mass points.
    folds : int, or one label for each row, optional
        1 is in-sample. The default is the learner's: cross-fitted for networks, else in-sample.
    repeats : int
        Repeated splits. Estimates are their median, and their spread adds to the variance.
    seed : int
        Fixes the folds and the training.
    missing : {"drop", "raise"}
    n_jobs : int, optional
        The number of threads, by default up to four. It does not change the result.
    progress : bool, optional
        By default a bar shows on long work in a terminal or notebook.

    Examples
    --------
    >>> from crrr import crrr, datasets
    >>> res = crrr("childHeight ~ father | gender", datasets.load_galton(), learner="cells")
    >>> res.params.round(3).to_dict()
    {'total': 0.251, 'within': 0.405, 'between': -0.155}
    """
    omega = _checks.proportion("omega", omega)
    settings = (
        learners.resolve(learner),
        _checks.one_of("form", form, FORMS),
        _checks.flag("debias", debias),
        _checks.whole_number("seed", seed, 0),
    )
    sample = build_sample(
        formula,
        data,
        weights=weights,
        cluster=cluster,
        outcome_type=outcome_type,
        missing=missing,
        context=_checks.caller_variables(),
    )
    model = Model(sample, omega, *settings)
    partitions = first_stage.partitions(model, folds, repeats)
    return CRRRResults.of(model, first_stage.fit(model, partitions, n_jobs, progress))


def rrr(
    formula: str,
    data: Any,
    omega: float = 0.5,
    *,
    weights: Any = None,
    cluster: Any = None,
    missing: str = "drop",
) -> RRRResults:
    """Regress the child's marginal rank on the parent's.

    The standard errors allow for the ranks being estimated, with or without ties.

    Parameters
    ----------
    formula : str
        ``"child ~ parent"``. Further terms enter as unranked controls (RRRX); the slope is then
        no rank correlation, and neither the total nor the within-group persistence.
    data, omega, weights, cluster, missing
        As for ``crrr``.

    Examples
    --------
    >>> from crrr import datasets, rrr
    >>> res = rrr("childHeight ~ father", datasets.load_galton())
    >>> print(f"{res.params['father']:.4f} ({res.bse['father']:.4f})")
    0.2506 (0.0303)
    """
    omega = _checks.proportion("omega", omega)
    context = _checks.caller_variables()
    sample = build_rrr_sample(
        formula, data, weights=weights, cluster=cluster, missing=missing, context=context
    )
    return RRRResults.of(RankModel(sample, omega))
