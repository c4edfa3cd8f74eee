"""What R's ``predict`` asks for: distributions and ranks at new rows."""

from typing import Any

import numpy as np
import pandas as pd

from crrr._typing import Floats
from crrr.analysis import prediction
from crrr.arrays import Outcome
from crrr.exceptions import InputError
from crrr.fit import fit_of
from crrr.results.crrr import CRRRResults
from crrr.results.rrr import RRRResults


def _on_fitted_scale(outcome: Outcome, column: pd.Series) -> Floats:
    if column.dtype != "category":
        if outcome.labels is not None:
            raise InputError(f"{outcome.name!r} was an ordered factor in the fit; give its labels.")
        return column.to_numpy(dtype=np.float64)
    column = column.cat.remove_unused_categories()
    labels = list(column.cat.categories)
    if outcome.labels is not None and (unseen := set(labels) - set(outcome.labels)):
        raise InputError(
            f"{outcome.name!r} has levels unseen in the fit: {sorted(unseen)}. Use the fitted "
            f"levels: {list(outcome.labels)}."
        )
    return prediction.points_of(outcome, labels)[column.cat.codes.to_numpy()]


def cdf(res: CRRRResults, data: pd.DataFrame, at: Any, outcome: str) -> Floats:
    """Rows × points."""
    own = getattr(res.model.sample, outcome)
    # Python would read other numbers as positions counted from zero, where R counts from one.
    if own.labels is not None and not set(map(str, np.ravel(at).tolist())) <= set(own.labels):
        raise InputError(f"at must be labels of {own.name}, among {list(own.labels)}.")
    return res.predict_cdf(data, at, outcome)


def conditional_rank(res: CRRRResults, data: pd.DataFrame, outcome: str) -> Floats:
    """The rank of the first column given the others, averaged over all folds and splits."""
    sample, omega = res.model.sample, res.model.omega
    side = ("child", "parent").index(outcome)
    y = _on_fitted_scale((sample.child, sample.parent)[side], data.iloc[:, 0])[:, None]
    return prediction.mean_bounds(fit_of(res), side, sample.encode(data), y).rank(omega)[:, 0]


def fitted_rank(res: RRRResults, data: pd.DataFrame) -> Floats:
    """The regression line at new rows, whose parent (the first column) is ranked in the sample."""
    sample, omega = res.model.sample, res.model.omega
    parent = sample.parent
    values = _on_fitted_scale(parent, data.iloc[:, 0])
    below = np.append(0, np.bincount(parent.codes, sample.weights).cumsum()) / sample.weights.sum()
    lower, upper = (below[np.searchsorted(parent.levels, values, s)] for s in ("left", "right"))
    slopes = res.params.to_numpy()
    controls = data[res.params.index[2:]].to_numpy(dtype=np.float64)
    return slopes[0] + slopes[1] * (omega * upper + (1 - omega) * lower) + controls @ slopes[2:]
