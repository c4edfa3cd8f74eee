"""One fit on one sample: what the studies of accuracy, coverage, alarms and the paper share."""

from functools import cache

import designs
import numpy as np
from harder import HARDER
from harness import run

import crrr
from crrr.fit import fit_of

DESIGNS = designs.DESIGNS | HARDER
# The designs with these words in their names have large ties, so ω matters.
TIED = ("ordinal", "classes", "top codes", "school")
OMEGAS = (0.0, 0.5, 1.0)
TERMS = ("total", "within", "between")
# The subgroups of the coverage study. Persistence is the same in both on mild and siblings.
GROUPS = {"mild": "x2 > 0.5", "siblings": "city", "varying dependence": "group", "earnings": "sex"}
COVERAGE_ROWS = 2_000
POPULATION = 4_000_000
POPULATION_SEED = 10**9
# The paper's two estimators.
PLUG_IN = {
    "plug-in dr": {"learner": "dr", "debias": False},
    "paper": {"learner": crrr.DCTM.paper(), "debias": False},
}


def half_width(res, term):
    return np.ptp(res.conf_int().loc[term].to_numpy()) / 2


def one_fit(design, n, seed, learner):
    draw = DESIGNS[design](n, seed)
    out = {}
    settings = PLUG_IN.get(learner, {"learner": learner})
    fit = crrr.crrr(draw.formula, draw.data, seed=seed, n_jobs=1, **settings, **draw.options)
    out["plugin"] = fit.estimates.loc["ols", "plugin"]
    for omega in OMEGAS if any(word in design for word in TIED) else (0.5,):
        res = fit if omega == 0.5 else type(fit)(fit_of(fit).at_omega(omega))
        out[f"oracle {omega}"] = draw.oracle(omega)
        for term in TERMS:
            out[f"{term} {omega}"], out[f"{term} se {omega}"] = res.params[term], res.bse[term]
            out[f"{term} half {omega}"] = half_width(res, term)
        checks = res.diagnose()
        out[f"bound {omega}"], out[f"alarm {omega}"] = checks.bias_bound, not checks.ok
    if n == COVERAGE_ROWS and design in GROUPS:
        groups = fit.by(GROUPS[design])
        last = list(groups.values())[-1]
        for term in TERMS:
            out[f"{term} group"], out[f"{term} se group"] = last.params[term], last.bse[term]
            out[f"{term} half group"] = half_width(last, term)
        out["p equal"] = float(groups.test_equal().pvalue)
    return out


def fits(design, n, reps, learner="dctm", jobs=-1):
    """The fits on the samples with seeds from 1,000; the defaults were tuned on lower ones."""
    cases = [{"design": design, "n": n, "seed": 1000 + k, "learner": learner} for k in range(reps)]
    return run("fits", one_fit, cases, jobs)


def _population(design):
    draw = DESIGNS[design](POPULATION, POPULATION_SEED)
    data = draw.data
    column = draw.options.get("weights")
    weights = data[column].to_numpy() if column else np.ones(len(data))

    def marginal(name, omega):
        code = np.unique(data[name], return_inverse=True)[1]
        mass = np.bincount(code, weights)
        return (mass.cumsum() - (1 - omega) * mass)[code]

    scopes = {str(omega): (omega, np.ones(len(data), bool)) for omega in OMEGAS}
    if design in GROUPS:
        scopes["group"] = 0.5, data.eval(GROUPS[design]).to_numpy() == 1
    out = {}
    for name, (omega, rows) in scopes.items():
        ranks = [marginal(side, omega)[rows] for side in ("child", "parent")]
        cov = np.cov(ranks, aweights=weights[rows])
        total, within = cov[0, 1] / cov[1, 1], draw.oracle(omega, rows)
        out |= {f"total {name}": total, f"within {name}": within, f"between {name}": total - within}
    return out


@cache
def population(design):
    """The true values, from the true ranks of four million rows (standard error near 0.0005)."""
    return run("population", _population, [{"design": design}], 1).iloc[0]


def truth(design, omega):
    """The exact `within` of one of the package's own designs."""
    maker = DESIGNS[design]
    return maker.args[0](1, **maker.keywords).truth(omega)
