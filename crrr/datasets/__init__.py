"""Data shipped with the package."""

from importlib import resources
from typing import Any

import pandas as pd

__all__ = ["load_card", "load_galton", "load_yamaguchi"]


def _read(name: str, **options: Any) -> pd.DataFrame:
    with (resources.files(__name__) / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, **options)


def load_card() -> pd.DataFrame:
    """Years of schooling of 3,010 American men in 1976, and of their parents.

    - ``educ``, ``fatheduc``, ``motheduc``: the schooling of the son, his father and his mother.
      The father's is missing for 690 men, and the mother's for 353.
    - ``weight``: the sampling weight. Black men were oversampled, so use it.
    - ``age``: his age in 1976, from 24 to 34.
    - ``black``: 1 if he is Black.
    - ``region66``: where he lived in 1966, as a category from 1 to 9.
    - ``south66``, ``smsa66``: 1 if that was in the South, and if in a metropolitan area.
    - ``momdad14``: 1 if he lived with both parents at 14.

    The data are David Card's extract of the National Longitudinal Survey of Young Men, of the U.S.
    Bureau of Labor Statistics; see Card (1995), "Using Geographic Variation in College Proximity
    to Estimate the Return to Schooling", in Aspects of Labour Market Behaviour, 201-222. The
    columns are those of ``card`` in the data of Jeffrey Wooldridge's Introductory Econometrics,
    whose nine dummies for the region are joined in ``region66``.

    Examples
    --------
    >>> from crrr.datasets import load_card
    >>> load_card().shape
    (3010, 10)
    """
    return _read("card").astype({"region66": "category"})


def load_galton() -> pd.DataFrame:
    """Heights in inches of 934 adult children from 205 families, and of their parents.

    The columns are those of ``GaltonFamilies`` in the R package HistData: ``family``, ``father``,
    ``mother``, ``midparentHeight``, ``children``, ``childNum``, ``gender`` and ``childHeight``.
    Siblings share ``family``, so it is the natural cluster. Do not use ``childNum`` as a
    covariate: Galton listed children by height.

    The records are Francis Galton's (1886), transcribed by Beverley Shipley; see Hanley (2004),
    The American Statistician 58, 237-243.

    Examples
    --------
    >>> from crrr.datasets import load_galton
    >>> load_galton().shape
    (934, 8)
    """
    return _read("galton", dtype={"family": str})


def load_yamaguchi() -> pd.DataFrame:
    """Occupations of 28,887 men and their fathers in three countries, as a table of counts.

    The columns are those of ``Yamaguchi87`` in Michael Friendly's R package vcdExtra. Each of the
    75 rows counts, in ``Freq``, the men of one ``Country`` with one pair of ``Son`` and ``Father``.
    Those two are ordered categories: ``Farm`` < ``LoM`` < ``UpM`` < ``LoNM`` < ``UpNM``, which
    stand for farming, lower and upper manual work, and lower and upper non-manual work.

    The surveys are from the US in 1973, the UK in 1972 and Japan in 1975. The table is Kazuo
    Yamaguchi's (1987), American Sociological Review 52, 482-494.

    Examples
    --------
    >>> from crrr.datasets import load_yamaguchi
    >>> table = load_yamaguchi()
    >>> table.loc[table.index.repeat(table["Freq"])].shape  # One row for each man.
    (28887, 4)
    """
    status = pd.CategoricalDtype(["Farm", "LoM", "UpM", "LoNM", "UpNM"], ordered=True)
    country = pd.CategoricalDtype(["US", "UK", "Japan"])
    return _read("yamaguchi", dtype={"Son": status, "Father": status, "Country": country})
