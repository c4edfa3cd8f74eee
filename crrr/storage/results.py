"""Save and load results."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from os import PathLike
from typing import Any

import numpy as np

from crrr import _checks
from crrr.exceptions import InputError, warn
from crrr.fit import Fit
from crrr.inference.estimate import Estimate
from crrr.learners.absent import AbsentCDFs, AbsentLearner
from crrr.learners.base import FoldLearner
from crrr.model import Model, RankModel, Split
from crrr.ranks.moments import FORMS
from crrr.ranks.statistics import HEADLINE
from crrr.results.crrr import CRRRResults
from crrr.results.rrr import RRRResults
from crrr.sample import Sample
from crrr.storage import archive, codec, schema
from crrr.storage.samples import sample_from_state, sample_to_state

_SAMPLE = "sample/"


def _first_stage(fit: Fit) -> tuple[FoldLearner, tuple[Split, ...]]:
    """The learner and the splits, with a name in place of whatever is the user's own code."""
    learner, name = fit.model.learner, fit.model.learner.name
    if codec.record_of(learner):
        return learner, fit.splits
    lost = not all(codec.record_of(cdfs) for split in fit.splits for cdfs in split.fitted)
    warn(
        f"The learner {name!r} is code, which a saved file cannot hold. The loaded results will "
        f"do everything but {'evaluate the fitted distributions or ' * lost}fit again."
    )
    if not lost:
        return AbsentLearner(name), fit.splits
    absent = (AbsentCDFs(name),) * 2
    return AbsentLearner(name), tuple(replace(split, fitted=absent) for split in fit.splits)


def _contents(results: CRRRResults | RRRResults) -> dict[str, Any]:
    if isinstance(results, RRRResults):
        return {"kind": "rrr", "names": tuple(results._names), "estimate": results._estimate}
    model = results.model
    learner, splits = _first_stage(results._fit)
    return {
        "kind": "crrr",
        "learner": learner,
        "form": model.form,
        "debias": model.debias,
        "seed": model.seed,
        "splits": splits,
        "bootstrap": results._fit.bootstrap,
        "scope": results._scope,
        "group": results.group,
        # Kept, not computed on loading, so that a published number outlives any change of method.
        "estimate": results._headline,
    }


def save(results: CRRRResults | RRRResults, path: str | PathLike[str]) -> None:
    """Write ``results`` to ``path``; this is their method ``save``."""
    sample, sample_arrays = sample_to_state(results.model.sample)
    encode = codec.Encoder()
    contents = {"omega": results.model.omega, **_contents(results)}
    manifest = {
        "format": schema.current_format(),
        "written_by": version("crrr"),
        "results": {name: encode(value, name) for name, value in contents.items()},
        "sample": sample,
    }
    arrays = {_SAMPLE + name: array for name, array in sample_arrays.items()}
    archive.write(path, manifest, arrays | encode.arrays)


def _require_shape(array: Any, *shape: int) -> None:
    if array is not None and np.shape(array) != shape:
        raise ValueError("its arrays do not fit together")


def _checked(estimate: Estimate, size: int) -> Estimate:
    _require_shape(estimate.values, size)
    _require_shape(estimate.covariance, size, size)
    return estimate


def _results(stored: dict[str, Any], sample: Sample) -> CRRRResults | RRRResults:
    omega = _checks.proportion("omega", stored["omega"])
    if _checks.one_of("kind", stored["kind"], ("crrr", "rrr")) == "rrr":
        names = stored["names"]
        return RRRResults(RankModel(sample, omega), names, _checked(stored["estimate"], len(names)))
    form = _checks.one_of("form", stored["form"], FORMS)
    model = Model(sample, omega, stored["learner"], form, stored["debias"], stored["seed"])
    for split in stored["splits"]:
        child, parent = split.ranks.plugin.child, split.ranks.plugin.parent
        by_row = split.fold, split.ranks.debiased.table[0, 0], stored["scope"]
        for array in (*by_row, child.lower, child.upper, parent.lower, parent.upper):
            _require_shape(array, len(sample))
    fit = Fit(model, stored["splits"], stored["bootstrap"])
    headline = _checked(stored["estimate"], len(HEADLINE))
    return CRRRResults(fit, stored["scope"], stored["group"], headline)


def load(
    path: str | PathLike[str], context: Mapping[str, Any] | None = None
) -> CRRRResults | RRRResults:
    """Read results that ``save`` wrote, in this or any earlier version of crrr.

    No code in the file is run, neither now nor later through its formula.

    Parameters
    ----------
    path : str or path
    context : mapping, optional
        Your own functions that the formula calls, by name, such as ``{"winsorise": winsorise}``.
        They are needed only to apply the formula to new rows, as ``predict_cdf`` does.

    Returns
    -------
    CRRRResults or RRRResults

    Examples
    --------
    >>> import crrr, tempfile
    >>> galton = crrr.datasets.load_galton()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fitted = crrr.crrr("childHeight ~ father | gender", galton, learner="cells")
    ...     fitted.save(f"{folder}/galton.crrr")
    ...     res = crrr.load(f"{folder}/galton.crrr")
    >>> res.by("gender")["male"].nobs
    481
    """
    if context is not None and not (
        isinstance(context, Mapping) and all(isinstance(name, str) for name in context)
    ):
        raise InputError("context must map names to your functions, as in {'clean': clean}.")
    manifest, arrays = archive.read(path, schema.current_format())
    try:
        written = _checks.whole_number("format", manifest["format"], 1)
        for migrate in schema.MIGRATIONS[written - 1 :]:
            migrate(manifest, arrays)
        own = {n.removeprefix(_SAMPLE): a for n, a in arrays.items() if n.startswith(_SAMPLE)}
        sample = sample_from_state(manifest["sample"], own, context)
        stored = {name: codec.decode(value, arrays) for name, value in manifest["results"].items()}
        return _results(stored, sample)
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise archive.damaged(path, error) from error
