"""Designs that look like survey and register data, with known conditional ranks.

Each takes (n, seed) and returns a Draw. `DESIGNS` also holds the package's own five.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

from crrr import simulate


@dataclass
class Draw:
    data: pd.DataFrame
    formula: str
    true_ranks: Callable
    options: dict = field(default_factory=dict)

    def oracle(self, omega=0.5, rows=slice(None)):
        """The slope of the true conditional ranks in this sample."""
        weights = self.data[self.options["weights"]][rows] if "weights" in self.options else None
        ranks = self.true_ranks(omega)[rows]
        cov = np.cov(ranks["child"], ranks["parent"], aweights=weights)
        return cov[0, 1] / cov[1, 1]


def scores(rng, n, rho):
    parent = rng.standard_normal(n)
    return rho * parent + np.sqrt(1 - rho**2) * rng.standard_normal(n), parent


def smooth(value, z):
    """An outcome without ties: its value, F⁻ and F."""
    return value, special.ndtr(z), special.ndtr(z)


def classes(location, scale, z, cuts):
    level = np.searchsorted(cuts, location + scale * z)
    edges = np.array([-np.inf, *cuts, np.inf])
    return level, *(special.ndtr((edges[level + k] - location) / scale) for k in (0, 1))


def pay(zero, location, scale, z, top):
    """Zero with probability `zero`, else log-normal, rounded up to 1,000 and top-coded."""

    def cdf(y):
        return zero + (1 - zero) * special.ndtr((np.log(np.maximum(y, 1e-9)) - location) / scale)

    positive = np.clip((special.ndtr(z) - zero) / (1 - zero), 0, 1)
    y = np.minimum(np.ceil(np.exp(location + scale * special.ndtri(positive)) / 1000) * 1000, top)
    return y, np.where(y > 0, cdf(y - 1000), 0), np.where(y < top, cdf(y), 1)


def assemble(x, child, parent, extra=None, **options):
    formula = "child ~ parent | " + " + ".join(x)
    data = pd.DataFrame({"child": child[0], "parent": parent[0], **x, **(extra or {})})

    def true_ranks(omega):
        sides = {"child": child, "parent": parent}
        return pd.DataFrame({k: omega * s[2] + (1 - omega) * s[1] for k, s in sides.items()})

    return Draw(data, formula, true_ranks, options)


def jumps(n, seed):
    """Cut-offs in age and in a test score, one of them only in cities."""
    rng = np.random.default_rng(seed)
    age, test, city = rng.uniform(18, 65, n), rng.standard_normal(n), rng.integers(2, size=n)
    a, b = scores(rng, n, 0.5)
    child = 1.5 * (age > 30) - (age > 55) + 1.2 * city * (test > 0.5) + (1 + 0.5 * (age > 40)) * a
    parent = 1.0 * (test > -0.3) + 0.02 * age + 0.8 * (age > 45) * city + b
    x = {"age": age, "test": test, "city": city, "other": rng.random(n)}
    return assemble(x, smooth(child, a), smooth(parent, b))


def heavy_tails(n, seed):
    """Student noise with 2 and 3 degrees of freedom, and covariates with Pareto tails."""
    rng = np.random.default_rng(seed)
    wealth, size, shock = 1e4 * rng.pareto(1.2, n), rng.lognormal(0, 1.5, n), rng.standard_t(2, n)
    a, b = scores(rng, n, 0.6)
    child = 0.8 * np.log(wealth) + 0.5 * shock + size**0.15 * stats.t.ppf(special.ndtr(a), 2)
    parent = 0.6 * np.log1p(wealth / 5e3) + np.log(size) + stats.t.ppf(special.ndtr(b), 3)
    x = {"wealth": wealth, "size": size, "shock": shock}
    return assemble(x, smooth(child, a), smooth(parent, b))


def idle_covariates(n, seed):
    """Fifty correlated covariates, of which five matter."""
    rng = np.random.default_rng(seed)
    v = 0.9 * rng.standard_normal((50, n)) + 0.4 * rng.standard_normal(n)
    v[30:] = v[30:] > 0
    a, b = scores(rng, n, 0.6)
    child = 0.7 * v[0] + np.sin(1.5 * v[1]) + 0.6 * v[2] * v[30] + np.exp(0.2 * v[3]) * a
    parent = 0.6 * v[0] + 0.4 * v[2] ** 2 + 0.7 * v[30] + b
    return assemble({f"v{j}": v[j] for j in range(50)}, smooth(child, a), smooth(parent, b))


def regions(n, seed, count=60):
    """Regions of uneven size, each with its own level, spread and age gradient."""
    rng = np.random.default_rng(seed)
    level, own, spread, gradient = np.random.default_rng(1).standard_normal((4, count))
    share = 1 / np.arange(3, count + 3)
    region = rng.choice(count, n, p=share / share.sum())
    age, sex = rng.standard_normal(n), rng.integers(2, size=n)
    a, b = scores(rng, n, 0.55)
    child = 0.7 * level[region] + (0.4 + 0.2 * gradient[region]) * age + 0.4 * sex
    child += np.exp(0.2 * spread[region]) * a
    parent = 0.4 * level[region] + 0.6 * own[region] + 0.3 * np.abs(age) + b
    x = {
        "region": pd.Categorical(region).rename_categories(lambda k: f"r{k}"),
        "age": age,
        "sex": sex,
    }
    return assemble(x, smooth(child, a), smooth(parent, b))


def earnings(n, seed):
    """A fifth at zero, for reasons of their own; heaps at round sums; a top code."""
    rng = np.random.default_rng(seed)
    sex, age, school = rng.integers(2, size=n), rng.uniform(-1, 1, n), rng.integers(8, 19, n)
    a, b = scores(rng, n, 0.5)
    idle = special.expit(-2 + 1.1 * sex + 0.8 * age**2 - 0.15 * (school - 12))
    level = 10.3 + 0.09 * (school - 12) - 0.25 * sex + 0.3 * age - 0.2 * age**2
    child = pay(idle, level, 0.7 + 0.1 * sex, a, 130_000)
    parent = pay(0.04, 10.4 + 0.11 * (school - 12) - 0.15 * age, 0.65, b, 150_000)
    return assemble({"sex": sex, "age": age, "school": school}, child, parent)


def uneven_classes(n, seed):
    """Schooling in six and nine classes: one holds half the rows, several under 2%."""
    rng = np.random.default_rng(seed)
    group, urban = rng.choice(3, n, p=[0.7, 0.2, 0.1]), rng.integers(2, size=n)
    spending, members = rng.standard_normal(n), rng.poisson(4, n)
    a, b = scores(rng, n, 0.55)
    location = 0.5 * spending + 0.5 * urban - 0.4 * (group == 1) + 0.3 * urban * spending
    child = classes(location, np.exp(0.15 * urban), a, [-2.4, -1.6, -1.1, 0.7, 1.0, 1.9, 2.1, 3.3])
    location = 0.7 * np.tanh(spending) - 0.1 * members + 0.6 * (group == 2) + 0.4 * urban
    parent = classes(location, 1.0, b, [0, 0.8, 0.9, 1.8, 2.6])
    x = {
        "group": np.array(list("abc"))[group],
        "urban": urban,
        "spending": spending,
        "members": members,
    }
    return assemble(x, child, parent)


def varying_dependence(n, seed):
    """A latent correlation of 0 in one group and 0.85 in the other."""
    rng = np.random.default_rng(seed)
    group, age, other = rng.integers(2, size=n), rng.standard_normal(n), rng.uniform(-1, 1, n)
    a, b = scores(rng, n, 0.85 * group)
    child = 0.6 * group + 0.4 * age + 0.4 * other**2 + a
    parent = 0.8 * group + 0.5 * np.tanh(age) + np.exp(0.2 * other) * b
    return assemble(
        {"group": group, "age": age, "other": other}, smooth(child, a), smooth(parent, b)
    )


def siblings(n, seed):
    """Families of one to four share a parent and a shock. Poor parents are oversampled."""
    rng = np.random.default_rng(seed)
    pool = 2 * n
    city, age, b = rng.integers(2, size=pool), rng.standard_normal(pool), rng.standard_normal(pool)
    shared = 0.55 * b + 0.45 * rng.standard_normal(pool)
    parent = 0.7 * city + 0.5 * np.tanh(age) + b
    chance = 0.25 + 0.75 * special.expit(-1.5 * parent - shared)
    sampled = np.flatnonzero(rng.random(pool) < chance)
    family = np.repeat(sampled, rng.integers(1, 5, len(sampled)))[:n]
    sex = rng.integers(2, size=n)
    a = shared[family] + np.sqrt(1 - 0.55**2 - 0.45**2) * rng.standard_normal(n)
    child = 0.5 * city[family] + 0.4 * age[family] + 0.4 * sex + a
    return assemble(
        {"city": city[family], "age": age[family], "sex": sex},
        smooth(child, a),
        smooth(parent[family], b[family]),
        {"weight": 1 / chance[family], "family": family},
        weights="weight",
        cluster="family",
    )


def tangled(n, seed):
    """No sum of a few simple terms: a wave along an index, a bump, and the best of three."""
    rng = np.random.default_rng(seed)
    v = rng.standard_normal((6, n))
    a, b = scores(rng, n, 0.6)
    index = v[:4].sum(axis=0) / 2
    child = 1.5 * np.sin(2 * index) + 0.5 * v[4] + np.exp(0.25 * np.tanh(v[0] - v[5])) * a
    parent = v[1:4].max(axis=0) + 2.5 * np.exp(-(v[3:] ** 2).sum(axis=0) / 2) + 0.4 * index + b
    return assemble({f"v{j}": v[j] for j in range(6)}, smooth(child, a), smooth(parent, b))


def edges(n, seed):
    """Jumps that follow no axis: across a slanted line, and around a city centre."""
    rng = np.random.default_rng(seed)
    v, place = rng.standard_normal((2, n)), rng.uniform(-1, 1, (2, n))
    a, b = scores(rng, n, 0.6)
    child, parent = 1.5 * (v[0] + v[1] > 0.5) + a, 1.5 * (np.hypot(*place) < 0.7) + 0.5 * v[0] + b
    x = {"v0": v[0], "v1": v[1], "east": place[0], "north": place[1]}
    return assemble(x, smooth(child, a), smooth(parent, b))


def means_test(n, seed):
    """A grant below a cut-off in income per head, and a pension when age and tenure reach 80."""
    rng = np.random.default_rng(seed)
    income, members = rng.lognormal(10.3, 0.8, n), 2 + rng.poisson(1.8, n)
    age, sex = rng.integers(45, 71, n), rng.integers(2, size=n)
    tenure = np.floor((age - 20) * rng.beta(2, 2, n))
    a, b = scores(rng, n, 0.5)
    child = 0.6 * np.log(income) + 1.2 * (income / members < 7_000) + 0.3 * sex + a
    parent = 0.8 * np.log(income) + 0.02 * tenure - 1.2 * (age + tenure >= 80) + b
    x = {"income": income, "members": members, "age": age, "tenure": tenure, "sex": sex}
    return assemble(x, smooth(child, a), smooth(parent, b))


def stripes(n, seed):
    """Many parallel jumps: the level alternates between bands of a sum of two covariates."""
    rng = np.random.default_rng(seed)
    v = rng.standard_normal((4, n))
    a, b = scores(rng, n, 0.6)
    child, parent = 1.5 * (np.floor(v[0] + v[1]) % 2) + 0.4 * v[2] + a, 0.5 * v[0] + b
    return assemble({f"v{j}": v[j] for j in range(4)}, smooth(child, a), smooth(parent, b))


def packaged(design, n, seed, **options):
    sim = design(n, seed, **options)
    return Draw(sim.data, sim.formula, sim.true_ranks)


# These cuts come close to the paper's figures. It does not give its own.
PAPER_CUTS = np.linspace(-2.25, 2.25, 7)
DESIGNS = {
    "complex continuous": partial(packaged, simulate.complex_continuous),
    "complex ordinal": partial(packaged, simulate.complex_ordinal),
    "complex ordinal cut": partial(packaged, simulate.complex_ordinal, cuts=PAPER_CUTS),
    "mild": partial(packaged, simulate.mild),
    "simple continuous 0": partial(packaged, simulate.simple_continuous, delta=0),
    "simple continuous 12": partial(packaged, simulate.simple_continuous, delta=12),
    "simple ordinal 0": partial(packaged, simulate.simple_ordinal, delta=0),
    "simple ordinal 12": partial(packaged, simulate.simple_ordinal, delta=12),
    "jumps": jumps,
    "heavy tails": heavy_tails,
    "idle covariates": idle_covariates,
    "regions": regions,
    "earnings": earnings,
    "uneven classes": uneven_classes,
    "varying dependence": varying_dependence,
    "siblings": siblings,
    "tangled": tangled,
    "edges": edges,
    "means test": means_test,
    "stripes": stripes,
}
