"""The errors of a subset of a stratified design, which has left some primary units without rows.

Stratum h has n_h units, of which m_h have rows. With ψ_u a unit's influence, zero if it is empty,
and S_h their sum, the variance is

    V = Σ_h n_h/(n_h − 1)·[Σ_{u with rows} (ψ_u − S_h/n_h)² + (n_h − m_h)·(S_h/n_h)²]

Each square is of a weighted sum over rows, which is what the engine takes as a replicate.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crrr.fit import fit_of


def with_empty_units(res: Any, sizes: pd.DataFrame | None) -> Any:
    """The same estimates with that variance. ``sizes`` has n_h for each row that R sent."""
    if sizes is None:
        return res
    fit = fit_of(res)
    sample, strata = fit.model.sample, fit.model.sample.survey.strata
    assert strata is not None
    units = np.arange(len(sample)) if sample.clusters is None else sample.clusters
    of_unit = strata[np.unique(units, return_index=True)[1]]
    whole = sizes.to_numpy()[sample.rows[np.unique(strata, return_index=True)[1]], 0]
    # A stratum that only ever had one unit is centred on the whole sample.
    mean = (strata == np.arange(len(whole))[:, None]) * np.where(whole > 1, 1 / whole, 0)[:, None]
    root = np.sqrt(whole / np.maximum(whole - 1, 1))
    gaps = np.vstack([-mean[of_unit], mean * np.sqrt(whole - np.bincount(of_unit))[:, None]])
    gaps[units, np.arange(len(units))] += 1
    gaps *= np.append(root[of_unit], root)[:, None]
    name = "made to count the units that the subset leaves empty"
    survey = replace(sample.survey, replicates=gaps, replicates_name=name)
    return type(res)(fit.changed(model=fit.model.with_sample(replace(sample, survey=survey))))
