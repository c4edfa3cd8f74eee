"""Check the folds, and run the first stage on each partition."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crrr import _checks
from crrr._runtime import Runtime, runtime
from crrr._typing import Ints
from crrr.exceptions import InferenceWarning, InputError, warn
from crrr.learners import Cells
from crrr.model import Model, Split
from crrr.numerics.partitions import count_units, partition
from crrr.ranks.crossfit import Ranker
from crrr.sample import Sample

MAX_FOLDS = 100
_MIN_CELL_ROWS = 25
_CHECKED_ROWS = 50_000
_MIN_VARIANCE_SHARE = 0.01


def _given_folds(sample: Sample, labels: Any) -> Ints:
    labels = np.asarray(labels)
    if labels.shape != (sample.n_input,):
        raise InputError(
            f"folds must be a number, or one label for each of the {sample.n_input:,} rows of the "
            f"data; it has the shape {labels.shape}."
        )
    fold = pd.factorize(labels[sample.rows], sort=True)[0].astype(np.int32)
    if fold.min() < 0:
        raise InputError(f"folds is missing on {(fold < 0).sum():,} rows. Give each row a label.")
    if fold.max() >= MAX_FOLDS:
        raise InputError(f"folds has {fold.max() + 1:,} labels; use at most {MAX_FOLDS}.")
    if sample.clusters is not None:
        fold_of_cluster = np.empty(sample.clusters.max() + 1, dtype=np.int32)
        fold_of_cluster[sample.clusters] = fold
        if (fold_of_cluster[sample.clusters] != fold).any():
            raise InputError(
                "folds splits a cluster, so a row would be ranked by a model trained on its "
                "relatives. Give all rows of a cluster one label, or pass a number of folds."
            )
    return fold


def _draw_folds(model: Model, n_folds: int, repeat: int) -> Ints:
    rng = np.random.default_rng(np.random.SeedSequence(model.seed, spawn_key=(repeat, 0)))
    return partition(len(model.sample), n_folds, model.sample.clusters, rng)


def partitions(model: Model, folds: Any, repeats: Any) -> list[Ints]:
    """The fold of each row, for each repeat."""
    sample = model.sample
    repeats = _checks.whole_number("repeats", repeats, 1)
    if np.ndim(folds) > 0:
        return [_given_folds(sample, folds)] * repeats
    units = count_units(len(sample), sample.clusters)
    if folds is None:
        folds = min(model.learner.folds, units)
    count = _checks.whole_number("folds", folds, 1, MAX_FOLDS)
    if count > units:
        kind = "rows" if sample.clusters is None else "clusters"
        raise InputError(f"folds={count} needs that many {kind}, and there are {units}. Use fewer.")
    return [_draw_folds(model, count, repeat) for repeat in range(repeats)]


def _check_cells(sample: Sample) -> None:
    cell = sample.covariates.cells()
    size = np.bincount(cell)[cell]
    if np.mean(size == 1) > 0.5:
        raise InputError(
            f"{np.mean(size == 1):.0%} of the rows are alone in their cell, where they have no "
            "rank. learner='cells' needs a few discrete covariates: bin the continuous ones, or "
            "use the default learner."
        )
    typical = 1 / np.average(1 / size, weights=sample.weights)
    if typical < _MIN_CELL_ROWS:
        warn(
            f"Cells hold {typical:.0f} rows on average, which pulls within toward zero by about "
            f"{1 / typical:.0%} of itself. Use coarser covariates or the default learner.",
            InferenceWarning,
        )


def _check_not_determined(sample: Sample) -> None:
    """Refuse an outcome with one value in each cell, unless cells are as small as families."""
    rows = slice(None, None, len(sample) // _CHECKED_ROWS + 1)
    cell = sample.covariates.take(rows).cells()
    for outcome in (sample.parent, sample.child) if len(cell) >= 20 * (cell.max() + 1) else ():
        if pd.Series(outcome.values[rows]).groupby(cell).nunique().max() == 1:
            raise _no_variation(outcome.name)


def _no_variation(name: str) -> InputError:
    return InputError(
        f"The conditional ranks of {name} do not vary, so there is no slope within groups. The "
        "covariates determine it: drop the one that repeats it."
    )


def _check_variation(model: Model, split: Split) -> None:
    """Refuse ranks that hardly vary: a slope in them would be a ratio of fitting errors."""
    sample = model.sample
    for side in ("parent", "child"):
        conditional, marginal = (
            np.cov(getattr(ranks, side).rank(0.5), aweights=sample.weights)
            for ranks in (split.ranks.plugin, model.marginal)
        )
        if conditional < _MIN_VARIANCE_SHARE * marginal:
            raise _no_variation(getattr(sample, side).name)


def _fit_split(model: Model, fold: Ints, repeat: int, run: Runtime) -> Split:
    """The paper's Algorithm 1, on one partition."""
    seed = int(np.random.SeedSequence(model.seed, spawn_key=(repeat, 1)).generate_state(1)[0])
    task = model.task(fold, seed)
    fitted = model.learner.fit_folds(task, run)
    return Split(fold, seed, fitted, Ranker(model.learner, task, fitted)(task, fitted, run))


def fit(model: Model, folds: Sequence[Ints], n_jobs: Any, progress: Any) -> tuple[Split, ...]:
    """Fit every partition."""
    n_jobs = _checks.job_count(n_jobs)
    progress = None if progress is None else _checks.flag("progress", progress)
    _check_not_determined(model.sample)
    if isinstance(model.learner, Cells):
        _check_cells(model.sample)
    with runtime(n_jobs, progress, len(folds)) as run:
        splits = tuple(_fit_split(model, fold, repeat, run) for repeat, fold in enumerate(folds))
    _check_variation(model, splits[0])
    return splits
