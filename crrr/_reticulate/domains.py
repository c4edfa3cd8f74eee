"""A subset of a stratified design, whose strata have units that R sent no rows of."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crrr.fit import fit_of


def with_empty_units(res: Any, sizes: pd.DataFrame | None) -> Any:
    """The same estimates with those units counted. ``sizes`` has each row's stratum's units."""
    if sizes is None:
        return res
    fit = fit_of(res)
    sample, strata = fit.model.sample, fit.model.sample.survey.strata
    assert strata is not None
    first = sample.rows[np.unique(strata, return_index=True)[1]]
    survey = replace(sample.survey, sampled=sizes.to_numpy(dtype=float)[first, 0])
    return type(res)(fit.changed(model=fit.model.with_sample(replace(sample, survey=survey))))
