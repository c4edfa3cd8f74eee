"""Means and standard deviations of the sample used."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crrr._typing import Floats, Ints
from crrr.analysis.rows import ALL, Design, group_label
from crrr.sample import Grouping, Sample
from crrr.sample.formula.parser import variables_of
from crrr.sample.frames import columns

if TYPE_CHECKING:
    from crrr.results.crrr import CRRRResults

MAX_LEVELS = 20

Variables = Iterator[tuple[str, Floats]]


def _shares(name: str, codes: Ints, labels: Sequence[Any]) -> Variables:
    """An indicator for each level that occurs, the rare ones together if there are many."""
    counts = np.bincount(codes, minlength=len(labels))
    present = np.flatnonzero(counts)
    shown = present
    if len(present) > MAX_LEVELS:
        shown = np.sort(np.argsort(-counts, kind="stable")[: MAX_LEVELS - 1])
    for code in shown.tolist():
        yield f"{name}[{labels[code]}]", (codes == code).astype(float)
    if rest := len(present) - len(shown):
        yield f"{name}[{rest:,} others]", np.isin(codes, shown, invert=True).astype(float)


def _variables(sample: Sample) -> Variables:
    for outcome in (sample.child, sample.parent):
        if outcome.labels is None:
            yield outcome.name, outcome.values
        else:
            yield from _shares(outcome.name, outcome.values.astype(int), outcome.labels)
    x = sample.covariates
    for variable in variables_of(sample.recipe.terms(sample.frame)):
        if variable.name in x.numeric_names:
            yield variable.name, x.numeric[:, x.numeric_names.index(variable.name)]
        elif variable.name in x.factor_names:
            j = x.factor_names.index(variable.name)
            yield from _shares(variable.name, x.codes[:, j], sample.recipe.layout.levels[j])
        else:
            # The means of a spline's columns tell a reader nothing; those of its source do.
            for name in variable.columns:
                source = sample.frame[name]
                if columns.is_categorical(source):
                    yield from _shares(name, *columns.levels_of(source.astype(str)))
                elif source.dtype.kind in "iufb":
                    yield name, source.to_numpy(dtype=float)


def _moments(values: Floats, design: Design) -> tuple[float, float, int]:
    # A source column may have gaps that its term fills in.
    design = design.take(np.isfinite(values[design.rows]))
    if len(design) == 0:
        return np.nan, np.nan, 0
    share, values = design.share, values[design.rows]
    mean = float(share @ values)
    if len(design) == 1:
        return mean, np.nan, 1
    # The divisor is n − 1 when the weights are equal, whatever their scale.
    return mean, float(np.sqrt(share @ (values - mean) ** 2 / (1 - share @ share))), len(design)


def describe(res: "CRRRResults", grouping: Grouping | None) -> pd.DataFrame:
    """A row for each variable; with ``grouping``, a block of columns for each group."""
    design = Design.of(res)
    parts = {ALL: design}
    if grouping is not None:
        codes = grouping.codes[design.rows]
        for code in np.unique(codes):
            parts[group_label(grouping.levels[code])] = design.take(codes == code)
    rows = {
        name: [_moments(values, part) for part in parts.values()]
        for name, values in _variables(res.model.sample)
    }
    blocks = [
        pd.DataFrame([row[k] for row in rows.values()], list(rows), ["mean", "std", "nobs"])
        for k in range(len(parts))
    ]
    if grouping is None:
        return blocks[0]
    return pd.concat(blocks, axis=1, keys=list(parts), names=[grouping.name, None])
