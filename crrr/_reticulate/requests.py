"""From the columns that R computed to a call of ``crrr`` or ``rrr``."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import crrr
from crrr._reticulate.domains import with_empty_units
from crrr._reticulate.fits import snapshot, spell
from crrr.fit import fit_of


def _only_column(frame: pd.DataFrame | None) -> pd.Series | None:
    return None if frame is None else frame.iloc[:, 0]


def _learner(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    makers: dict[str, Any] = {"dr": crrr.DR, "dctm": crrr.DCTM}
    make = crrr.DCTM.paper if given["kind"] == "paper" else makers[given["kind"]]
    return make(**(given["options"] or {}))


def _arguments(
    data: pd.DataFrame,
    extra: pd.DataFrame | None = None,
    *,
    cluster: pd.DataFrame | None = None,
    replicates: dict[str, Any] | None = None,
    rank_within: Any = None,
    reference: Any = None,
    **sides: pd.DataFrame | None,
) -> dict[str, Any]:
    """``extra`` has the columns that are no plain terms; ``sides`` are weights, counts, strata."""
    whole = data if extra is None else pd.concat([data, extra], axis=1)
    whole.attrs = data.attrs
    return {name: _only_column(frame) for name, frame in sides.items()} | {
        "data": whole,
        "cluster": cluster,
        "replicates": None if replicates is None else crrr.Replicates(**replicates),
        "rank_within": rank_within and tuple(rank_within),
        "reference": reference and tuple(reference),
    }


def _under_formula(res: Any, formula: str) -> Any:
    # The sample's text is only ever shown, and nothing else holds this sample yet.
    object.__setattr__(res.model.sample, "formula", formula)
    return res


def fit_crrr(
    formula: str,
    data: pd.DataFrame,
    options: dict[str, Any],
    stratum_sizes: Any = None,
    **design: Any,
) -> dict[str, Any]:
    """``data`` has the child, the parent and then the covariates; ``formula`` is R's text."""
    child, parent, *covariates = map(spell, data)
    options = options | {"learner": _learner(options["learner"])}
    if isinstance(options["folds"], pd.DataFrame):
        options["folds"] = _only_column(options["folds"])
    text = f"{child} ~ {parent} | {' + '.join(covariates) or 1}"
    res = crrr.crrr(text, **_arguments(data, **design), **options)
    return snapshot(with_empty_units(_under_formula(res, formula), stratum_sizes), with_state=True)


def _marked(name: str, mark: str | None) -> str:
    return spell(name) if mark is None else f"{mark}({spell(name)})"


def _under_names(res: crrr.RRRResults, columns: list[tuple[str, str | None]]) -> crrr.RRRResults:
    """With r(log(x)) as R writes it, where Python would put backticks around the column."""
    sample = res.model.sample
    variables = [sample.child, sample.parent, *(other.variable for other in sample.others)]
    for variable, (name, mark) in zip(variables, columns, strict=False):
        if mark is not None:
            object.__setattr__(variable, "name", f"{mark}({name})")
    ranked = [sample.parent, *(other.variable for other in sample.others if not other.instrument)]
    res.model.exog_names[1 : 1 + len(ranked)] = [variable.name for variable in ranked]
    return crrr.RRRResults(fit_of(res))


def _regression(
    formula: str,
    data: pd.DataFrame,
    options: dict[str, Any],
    marks: tuple[str | None, str | None] = (None, None),
    ranked: Any = (),
    ranked_instruments: Any = (),
    plain_instruments: Any = (),
    **design: Any,
) -> crrr.RRRResults:
    outcomes = list(zip(data.columns[:2], marks, strict=True))
    further, instruments = ([(n, "r") for n in names] for names in (ranked, ranked_instruments))
    child, *regressors = [_marked(*column) for column in (*outcomes, *further)]
    text = f"{child} ~ {' + '.join([*regressors, *map(spell, data.columns[2:])])}"
    excluded = [*(_marked(*column) for column in instruments), *map(spell, plain_instruments)]
    res = crrr.rrr(text, **_arguments(data, **design), instrument=excluded or None, **options)
    return _under_names(_under_formula(res, formula), [*outcomes, *further, *instruments])


def fit_rrr(stratum_sizes: Any = None, **request: Any) -> dict[str, Any]:
    """As ``fit_crrr``, with the outcomes' ``marks`` and the names of ranks and instruments."""
    return snapshot(with_empty_units(_regression(**request), stratum_sizes), with_state=True)


def refit_rrr(**request: Any) -> dict[str, Any]:
    """An ``rrr`` that R saved as its request and not as a state. Its intervals were normal."""
    fit = fit_of(_regression(**request))
    assert fit.headline is not None
    normal = replace(fit.headline, freedom=np.array(np.inf))
    return snapshot(crrr.RRRResults(replace(fit, headline=normal)))
