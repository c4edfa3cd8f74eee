"""A fit with one thing changed: its learner, or the design behind its standard errors."""

from dataclasses import replace
from typing import Any

import numpy as np

from crrr import first_stage, learners
from crrr.analysis import headline
from crrr.analysis.diagnostics import first_stage_note
from crrr.exceptions import InferenceWarning, warn
from crrr.fit import Fit
from crrr.learners.units import independent_units, splits_clusters


def checked(fit: Fit) -> Fit:
    """A fresh fit with its main estimates, after a warning if its first stage is poor or weak."""
    fit = headline.settled(fit)
    if fit.splits and (note := first_stage_note(fit)):
        warn(note, InferenceWarning)
    if (strength := headline.instrument_strength(fit)) is not None and strength < headline.WEAK:
        warn(
            f"The instruments are weak: their first-stage F is {strength:.1f}, under "
            f"{headline.WEAK}. The slope may be far off, and its interval too narrow.",
            InferenceWarning,
        )
    return fit


def refitted(fit: Fit, learner: Any, n_jobs: Any = None, progress: Any = None) -> Fit:
    """With another learner, on the same rows and folds."""
    model = replace(fit.conditional_model(), learner=learners.resolve(learner))
    splits = first_stage.fit(model, [split.fold for split in fit.splits], n_jobs, progress)
    whole = checked(Fit(model, splits))
    return whole if fit.subgroup is None else whole.changed(subgroup=fit.subgroup)


def reclustered(fit: Fit, cluster: Any, strata: Any) -> Fit:
    """With the analytic errors of other clusters and strata."""
    sample = fit.model.sample.reclustered(cluster, strata)
    if fit.splits and sample.clusters is not None:
        # A fit with these clusters would itself split those that hold a level of a covariate.
        units = independent_units(sample.covariates, sample.parent, sample.clusters, sample.counts)
        split = splits_clusters(fit.splits[0].fold, sample.clusters)
        split &= units.in_cluster(sample.clusters) <= 1
        if split.any():
            warn(
                f"The folds split {len(np.unique(sample.clusters[split])):,} of the "
                f"{sample.clusters.max() + 1:,} clusters of {sample.cluster_name!r}, so rows were "
                "ranked by models trained on their relatives. The errors allow for the clusters, "
                "but the estimate may move a little if you fit again with this `cluster`.",
                InferenceWarning,
            )
    return fit.changed(model=fit.model.with_sample(sample), bootstrap=None)
