"""How results were obtained, in words."""

from crrr.arrays import Outcome
from crrr.fit import Fit
from crrr.sample import Sample
from crrr.tables.table import Facts, Own

_FORMS = {"ols": "slope (ols)", "corr": "correlation (corr)", "cov": "12 x covariance (cov)"}


def _outcome(outcome: Outcome) -> str:
    kind = f"ordinal, {len(outcome.levels)} levels" if outcome.ordinal else "continuous"
    if not outcome.ordinal and len(outcome.mass_points()):
        kind += " with mass points"
    share = outcome.share_tied
    # Rounding must not report none or all when that is untrue.
    tied = "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"
    return f"{outcome.name} ({kind}; {tied} tied)"


def ties(omega: float) -> Own:
    """The rule for ties."""
    return Own(f"omega = {omega:g}")


def of_sample(sample: Sample, omega: float) -> Facts:
    """The data."""
    rows = f"{len(sample):,} used, {sample.n_missing:,} dropped as missing"
    if sample.n_zero_weight:
        rows += f", {sample.n_zero_weight:,} dropped for zero weight"
    facts = [
        ("Formula", sample.formula),
        ("Child", _outcome(sample.child)),
        ("Parent", _outcome(sample.parent)),
        ("Rows", rows),
    ]
    if sample.weights_name:
        facts.append(("Weights", sample.weights_name))
    if sample.clusters is not None:
        facts.append(("Clusters", f"{sample.cluster_name} ({sample.clusters.max() + 1:,})"))
    return [*facts, ("Ties", ties(omega))]


def errors(sample: Sample, fit: Fit | None = None) -> str:
    """The kind of standard error."""
    drawn = None if fit is None else fit.bootstrap
    kind = "influence function" if drawn is None else "bootstrap"
    if sample.clusters is not None:
        kind += ", clustered"
    if drawn is None:
        return kind
    failed = f" and {len(drawn.failures)} that failed" if drawn.failures else ""
    return (
        f"{kind} ({len(drawn.numbers):,} {drawn.scheme} draws{failed}, refit {drawn.refit}, "
        f"seed {drawn.seed})"
    )


def of_fit(fit: Fit, form: str) -> Facts:
    """The data, the first stage and the inference."""
    model = fit.model
    count = int(fit.splits[0].fold.max()) + 1
    folds = "1 (in-sample)" if count == 1 else f"{count} (cross-fitted)"
    if len(fit.splits) > 1:
        folds += f", median of {len(fit.splits)} repeats"
    return [
        *of_sample(model.sample, model.omega),
        ("Learner", model.learner.name),
        ("Folds", folds),
        ("Seed", str(model.seed)),
        ("Estimate", f"{_FORMS[form]}, {'debiased' if model.debias else 'plug-in'}"),
        ("Std. errors", errors(model.sample, fit)),
    ]
