"""Against the frozen output of csranks and PResiduals. frozen/references.json has the versions."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special

import crrr

FOLDER = Path(__file__).parent / "frozen"
FROZEN = json.loads((FOLDER / "references.json").read_text())
SAMPLES = runpy.run_path(str(FOLDER / "references.py"))


@pytest.fixture(scope="module")
def places():
    return SAMPLES["places"]()


@pytest.fixture(scope="module")
def groups(places):
    return crrr.rrr("child ~ parent", places, omega=1).by("place")


@pytest.mark.parametrize("omega", FROZEN["frank_against"])
def test_a_reference_ranks_as_frank_against(places, omega):
    res = crrr.rrr("child ~ parent", places[places.place == 0], float(omega), reference=places)
    # csranks counts from one at the bottom of a tie.
    ours = res.ranks.child_marginal[:12] + (1 - float(omega)) / len(places)
    np.testing.assert_allclose(ours, FROZEN["frank_against"][omega], atol=1e-11)


@pytest.mark.parametrize("formula", FROZEN["lmranks"])
def test_ranks_and_levels_match_lmranks(places, formula):
    res, theirs = crrr.rrr(formula, places, omega=1), FROZEN["lmranks"][formula]
    np.testing.assert_allclose(res.params, theirs["estimate"], rtol=1e-9)
    # Our variance has the factor n/(n − 1).
    np.testing.assert_allclose(res.bse * np.sqrt(1 - 1 / len(places)), theirs["std_err"], rtol=1e-7)


def test_groups_match_lmranks(places, groups):
    tables = [groups.table(term) for term in ("Intercept", "parent")]
    estimates, errors = (np.concatenate([t[c] for t in tables]) for c in ("estimate", "std_err"))
    np.testing.assert_allclose(estimates, FROZEN["grouped"]["estimate"], rtol=1e-9)
    errors *= np.sqrt(1 - 1 / len(places))
    np.testing.assert_allclose(errors, FROZEN["grouped"]["std_err"], rtol=1e-7)


@pytest.mark.parametrize("kind", FROZEN["csranks"])
def test_confidence_sets_match_csranks(groups, kind):
    ranking, theirs = groups.ranking(simultaneous=kind == "simultaneous"), FROZEN["csranks"][kind]
    assert ranking[list(theirs)].to_dict("list") == theirs


class ProportionalOdds:
    """PResiduals' first stage, for the classes 0, 1, ...: an ordered logit."""

    folds = 1

    def __init__(self, cuts=None, slopes=None):
        self.cuts, self.slopes = cuts, slopes

    def cdf(self, x, y):
        ends, k = np.concatenate([[-np.inf], self.cuts, [np.inf]]), y.astype(int)
        return tuple(special.expit(ends[at] - x @ self.slopes) for at in (k, k + 1))

    def fit(self, x, y, weights, *, ordinal, seed):
        count, centre = int(y.max()), x.mean(axis=0)

        def model(theta):
            cuts = theta[0] + np.append(0, np.exp(theta[1:count]).cumsum())
            return ProportionalOdds(cuts + centre @ theta[count:], theta[count:])

        def loss(theta):
            lower, upper = model(theta).cdf(x, y)
            return -np.log(upper - lower).mean()

        start = np.zeros(count + x.shape[1])
        return model(optimize.minimize(loss, start, jac="3-point", tol=1e-9).x)


def test_the_plug_in_correlation_is_partial_spearman():
    res = crrr.crrr(
        "educ ~ fatheduc | black + south66 + age",
        SAMPLES["schooling"](),
        learner=ProportionalOdds(),
        form="corr",
        debias=False,
    )
    assert res.params["within"] == pytest.approx(FROZEN["partial_Spearman"], abs=1e-6)
