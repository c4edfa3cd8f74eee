"""Fitting for R, and what an R object keeps of a fit so that it prints without Python."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import crrr
from crrr._reticulate.wire import Handle
from crrr.fit import fit_of
from crrr.results.inference import Inference


def spell(name: str) -> str:
    """A column in a Python formula. R's names hold brackets, quotes and backticks."""
    return f"Q({name!r})"


def _only_column(frame: pd.DataFrame | None) -> pd.Series | None:
    return None if frame is None else frame.iloc[:, 0]


def _learner(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    makers: dict[str, Any] = {"dr": crrr.DR, "dctm": crrr.DCTM}
    make = crrr.DCTM.paper if given["kind"] == "paper" else makers[given["kind"]]
    return make(**(given["options"] or {}))


def _under_formula(res: Any, formula: str) -> Any:
    # The sample's text is only ever shown, and nothing else holds this sample yet.
    object.__setattr__(res.model.sample, "formula", formula)
    return res


def coefficients(res: Inference, alpha: float = 0.05) -> pd.DataFrame:
    """A row for each coefficient, with its test and its interval."""
    return res.tidy(alpha).rename(columns={"statistic": "z"}).reset_index()


def _overview(res: Any) -> pd.DataFrame:
    model, sample = res.model, res.model.sample
    facts: dict[str, Any] = {}
    if isinstance(res, crrr.CRRRResults):
        facts = res.decomposition()["estimate"].to_dict() | {
            "learner": model.learner.name,
            "folds": int(fit_of(res).splits[0].fold.max()) + 1,
            "form": model.form,
            "debias": model.debias,
        }
    clusters = None
    if sample.clusters is not None:
        scope = fit_of(res).scope
        clusters = len(np.unique(sample.clusters if scope is None else sample.clusters[scope]))
    facts |= {"omega": model.omega, "cov_type": res.cov_type, "n_clusters": clusters}
    facts |= {"n_missing": sample.n_missing, "nobs": res.nobs}
    return pd.DataFrame([facts]).astype({"n_clusters": "Int64"})


def snapshot(res: Any, *, with_state: bool = False) -> dict[str, Any]:
    """The results as R holds them. ``state`` is the file of ``save``, from which they come back."""
    rows, scope = res.model.sample.rows, fit_of(res).scope
    state = None
    if with_state:
        with tempfile.TemporaryDirectory() as folder:
            res.save(path := Path(folder, "fit.crrr"))
            state = path.read_bytes()
    return {
        "handle": Handle(res),
        "state": state,
        "table": coefficients(res),
        "vcov": res.cov_params().to_numpy(),
        "summary": res.summary().as_text(),
        "overview": _overview(res),
        "group": res.group,
        "used": (rows if scope is None else rows[scope]) + 1,
    }


def fit_crrr(
    formula: str, data: pd.DataFrame, weights: Any, cluster: Any, options: dict[str, Any]
) -> dict[str, Any]:
    """``data`` has the child, the parent and then the covariates; ``formula`` is R's text."""
    child, parent, *covariates = map(spell, data)
    options = options | {"learner": _learner(options["learner"])}
    if isinstance(options["folds"], pd.DataFrame):
        options["folds"] = _only_column(options["folds"])
    res = crrr.crrr(
        f"{child} ~ {parent} | {' + '.join(covariates) or 1}",
        data,
        weights=_only_column(weights),
        cluster=_only_column(cluster),
        **options,
    )
    return snapshot(_under_formula(res, formula), with_state=True)


def fit_rrr(
    formula: str, data: pd.DataFrame, weights: Any, cluster: Any, options: dict[str, Any]
) -> dict[str, Any]:
    """As ``fit_crrr``. It keeps no state, since fitting again is quick and exact."""
    child, *regressors = map(spell, data)
    res = crrr.rrr(
        f"{child} ~ {' + '.join(regressors)}",
        data,
        weights=_only_column(weights),
        cluster=_only_column(cluster),
        **options,
    )
    return snapshot(_under_formula(res, formula))


def load(state: bytes) -> dict[str, Handle]:
    """The results that a snapshot's ``state`` holds."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.crrr")
        path.write_bytes(state)
        return {"handle": Handle(crrr.load(path))}


def bootstrap(res: crrr.CRRRResults, options: dict[str, Any]) -> dict[str, Any]:
    """New results with bootstrap inference."""
    return snapshot(res.bootstrap(**options), with_state=True)
