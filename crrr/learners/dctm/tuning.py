"""The default learner's tuning: every number that steers a fit, and what it is for.

None is derived from theory unless its note says so. Changing one changes new fits, and so the
figures in docs/benchmarks.md, but not what a saved fit predicts. The numbers that define the model
itself are in ``network.py``, ``inputs.py`` and ``terms.py``, and saved files depend on those.

Below, n is ``Problem.effort``: the rows trained on, or more for a short table of counts.
"""

import math

import numpy as np


def _between(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


# --- How much of the data each step sees ----------------------------------------------------------

# Beyond this a first stage gains less than the refinement, which uses every row, takes out anyway.
MAX_TRAINING_ROWS = 500_000
# Choosing terms costs rows × candidates, and this many rows reveal every term that matters much.
SEARCH_ROWS = 25_000
# In a larger sample than this all folds share one choice, on which no row has any bearing to speak
# of. Each still has its own coefficients.
SHARED_SEARCH_ROWS = 60_000
# Held-out rows are evaluated at every check, so a large sample holds out about this many.
VALIDATION_ROWS = 20_000
# A smaller sample holds out one part in five.
VALIDATION_PARTS = 5
# A short table of counts trains as long as its copies would, up to this many of them.
TABLE_EFFORT = 10_000
# In a table with more rows than this, a step costs as much as in a large sample.
LONG_TABLE_ROWS = 2_000
# A row of a table is cut into pieces of about this many times the mean count. That evens out the
# batches, and adds at most half as many rows again.
PIECE_SIZE = 2


def batch_size(n: int) -> int:
    """Below 256 rows a step's time is all overhead; above 1,024 more steps help more than rows."""
    return int(_between(8 * math.sqrt(n), 256, 1024))


# Passes at a falling rate use batches this many times larger, since their job is to settle noise.
SETTLING_BATCHES = 2

# --- The size of the model ------------------------------------------------------------------------

# A numeric column with more kurtosis than this (a normal has 3) enters by its normal scores.
MAX_KURTOSIS = 6
# The cells of the grid on which an untied value becomes an interval: 1/32 of a standard deviation.
GRID_CELLS = 256
# The numbers by which the hidden layers know each level of a large factor.
EMBEDDING = 4


def spline_knots(rows: float) -> int:
    """The knots of the common spline grow as the cube root of the rows, as histogram bins do."""
    return int(_between(np.cbrt(rows), 9, 41))


def location_terms(inputs: int) -> int:
    """Room for each input's main effect and 45 other terms. Selection is cubic in this number."""
    return min(45 + inputs, 120)


def scale_terms(location: int) -> int:
    """The data say less about scale than about location, so it gets a third of the room."""
    return location // 3


# --- Priors ---------------------------------------------------------------------------------------

# The precision of Gaussian priors, against the summed log-likelihood. The linear path has none,
# because its terms had to pass a test.
PRIORS = {
    "first": 5,
    "hidden": 5,
    "out": 5,
    "bias": 0.3,
    "curve": 0.5,
    "link": 0.5,
    "level": 5,
    "embedding": 2,
    "path": 0,
}
# The data say less about scale than about location, and less again about shape.
SCALE_PRIOR, SHAPE_PRIOR, LEVEL_SCALE_PRIOR = 15, 100, 50
# In a large sample, levels get scales only if a test asks for them by so many standard errors. The
# noise in needless ones would bias within by about one.
LEVEL_SCALE_ERRORS = 3
# The spread of random starting values. That of a layer's weights is 1/√(its inputs).
START_SPREAD = {"first_bias": 0.5, "embedding": 0.4, "first_embedding": 0.5, "first_index": 0.3}
# A floor under each row's probability: single precision cannot resolve less, and an outlier then
# has no pull.
PROBABILITY_FLOOR = 1e-6
# So training cannot recover if this share of the rows, judged on so many, has come near the floor.
LOST_SHARE, LOST_ROWS = 0.2, 1_000


def firmness(inputs: int, checks: float) -> float:
    """The share of the priors' strength after so many checks: all of it from the third on.

    Firm priors from the start would remove an interaction before the data reveal it. With many
    inputs, loose ones would let in noise instead.
    """
    return min(max(inputs / 50, 0.15) + (checks / 3) ** 2, 1)


# --- Choosing the terms of the linear path --------------------------------------------------------

# Rounds of choosing terms and training. Each can add one factor to a product, and boundaries are
# sought once the plain terms have shown where they struggle.
ROUNDS, PLAIN_ROUNDS = 4, 2
# Scores are cut at this many standard deviations, so that no single row can buy a term.
SCORE_CLIP = 5
# A row in a very wide tie says almost nothing. This floor keeps its working residual finite.
MIN_INFORMATION = 0.1
# Steps go by the inverse of the information, which is 1 and 2 for an untied outcome. Two classes
# say almost nothing about the scale, nor a rare class about the location, so they have floors.
MIN_IN_LOCATION, MIN_IN_SCALE = 0.05, 0.25
# The first round sharpens the scale by at most this factor, however well the location fits.
MAX_SHARPENING = 20
# At least this many rows for each term, so that a small sample cannot be fitted exactly.
ROWS_PER_TERM = 15
# The highest degree of a polynomial. It is lower where candidates × rows would pass SCREEN_VALUES.
MAX_DEGREE, SCREEN_VALUES = 9, 12_000_000
# Cuts are tried about every so many rows, at most so many in a column, and not near its ends.
ROWS_PER_CUT, MAX_CUTS, MIN_SIDE_ROWS = 12, 511, 20
# Neighbouring cuts are nearly the same test. This is how many distinct places they are, in effect.
CUT_PLACES = 30
# How many of the best screened candidates of each kind go on to the selection.
SMOOTH_CANDIDATES, CUT_CANDIDATES = 80, 10
# How many terms are multiplied by every cut, and how many inputs by every polynomial.
CUT_STEMS, LINEAR_STEMS = 12, 64


def factor_cost(inputs: int) -> float:
    """The squared t statistic asked of each factor of a term.

    The largest of p idle χ²(1) statistics is near 2·log p. The rest is a margin for small p.
    """
    return 2 * math.log(inputs + 3) + 1


# --- Boundaries -----------------------------------------------------------------------------------

# If this many folds of a round find no boundary worth a try, the others do not look.
FRUITLESS_FOLDS = 1
# None is sought unless some input has more values than this.
BOUNDARY_VALUES = 12
# In each round: the tries at a new boundary, and the sets of inputs given a quadratic one.
BOUNDARY_ATTEMPTS, BOUNDARY_SETS = 3, 3
# A boundary is sought among the inputs that the path uses most, up to this many.
BOUNDARY_COLUMNS = 12
# The criterion has many peaks. So many random boundaries, of about so many products each, are
# scored on a few rows, with several shifts of each contour of the present fit.
GUESSES, GUESS_PRODUCTS, TRIAL_ROWS, CONTOUR_SHIFTS = 72, 3, 3_000, 8
# A guess starts with an index of this spread: blurred enough to feel a boundary some way off.
GUESS_SHARPNESS = 3
# How many of the best guesses are climbed from. A jump's criterion is rougher than a kink's.
JUMP_STARTS, KINK_STARTS = 3, 1
# Levenberg–Marquardt steps for a trial and for a final fit, and the gain in χ² that ends them.
TRIAL_STEPS, BOUNDARY_STEPS, LEAST_RISE = 6, 25, 0.05
# A boundary with more of the rows than this on its slope is smooth: the hidden layers' business.
MAX_BLUR = 0.2
# The precision of a prior on the coefficients. Without it a true jump sharpens until no row is
# left on its slope, and then cannot move.
BOUNDARY_PRIOR = 1e-4

# --- Strata with margins of their own -------------------------------------------------------------

# A stratum needs this many rows, in effect. Its own margin lowers within by about 1/rows of itself.
STRATUM_ROWS = 40
# Only so many of the covariates with few values are tried, factors first.
STRATUM_COLUMNS = 60
# The bins of the outcome in which misfit is measured, and those on which two fits are compared.
MISFIT_BINS, COMPARISON_BINS = 32, 10
# Misfit counts less this many standard errors, and less this much for each stratum and row.
STRATUM_ERRORS, STRATUM_COST = 4, 8
# A path is judged on the rows that it was fitted to, which flatters it by so many nats a term.
TERM_HANDICAP = 2
# A first covariate must mend this much misfit, and each further one the second amount.
LEAST_MISFIT, FURTHER_MISFIT = 0.003, 0.01

# --- Gradient steps -------------------------------------------------------------------------------

# Adam's decay rates. Its usual memory of 0.999 is longer than most of these fits.
MOMENTUM, MEMORY = 0.9, 0.99
# The linear path has whitened coordinates and starts near its optimum, so it can take long steps.
LINEAR_RATE, DEEP_RATE = 0.07, 0.015
# The rate of the last pass, which takes in the held-out rows and should not undo the validation.
LAST_RATE = 0.3 * DEEP_RATE
# The rate rises over the first steps, while Adam's estimate of the gradient's size is poor.
WARM_UP = 10
# The trailing average of the parameters keeps this share of itself at each step.
TRAIL = 0.9
# Hidden layers stop after this many idle checks.
PATIENCE = 3
# They must beat the path by this many standard errors of the held-out likelihood.
CAUTION = 1.0
# A smaller gain is idle. In nats a row: it would move within by about 0.0002.
LEAST_GAIN = 3e-4
# In a warm bootstrap draw, hidden layers have no validation to stop them, so they move slowly.
REFIT_RATE, REFIT_HIDDEN_SHARE = 0.015, 0.15


def falling_rate(step: int, steps: int) -> float:
    """The share of the rate in a settling pass: up in five steps, and down after a third of it."""
    return min((step + 1) / 5, 1, 1.5 * (1 - step / steps))


def linear_steps(n: int, last: bool) -> int:
    """A larger sample can tell a finer fit from a rough one. Only the last round must be fine."""
    return int((50 if last else 15) * _between(n / 5_000, 1, max(8, n / 20_000)) ** 0.45)


def deep_steps(n: int, cells: int) -> int:
    """The most steps for the hidden layers.

    A larger sample supports more detail, but covariates with few ``cells`` have little to give.
    """
    return int(_between(12 * math.sqrt(min(n, 4 * cells)), 400, 2500))


def check_interval(steps: int) -> int:
    """About 24 checks in all, so that they cost little beside the training, or 35 in a long one."""
    return int(_between(steps // 24, 1, 70))


def table_steps(steps: int, rows: int, copies: float) -> int:
    """``steps`` for a table of counts, which should cost about what as many plain rows do.

    With millions of copies some gain always passes validation. So a long table stops sooner, but
    not before rows without any gain would, and leaves more to the refinement.
    """
    if rows <= LONG_TABLE_ROWS or copies <= rows:
        return steps
    return max(int(steps * rows / copies), PATIENCE * check_interval(steps))


def last_steps(allowed: int, taken: int) -> int:
    """The last pass is a quarter as long as the training, and at most an eighth of its limit."""
    return max(min(allowed, 2 * taken) // 8, 1)


def refit_steps(n: int, batch: int) -> int:
    """A warm bootstrap draw starts near its optimum, and takes about two passes over the rows."""
    return int(_between(2 * n / batch, 14, 300))


# --- What the refinement is asked for -------------------------------------------------------------

# Errors are likeliest along the covariates that matter, so one that no term uses costs more.
IDLE_PRICE = 2.0
# A smooth interaction that fewer of the folds chose may only stand in for something else.
SETTLED_SHARE = 0.75


def factor_basis(levels: int) -> int:
    """Three functions for each dummy, up to 60 of them: room for its effect and two products."""
    return 3 * min(levels - 1, 60)


def fit_basis(terms: float, deep: float) -> int:
    """A richer fit has richer errors: five functions for each term, and 250 for hidden layers."""
    return int(5 * terms + 250 * deep)


# --- The paper's architecture ---------------------------------------------------------------------

# Adam's usual rate, the rows in a batch, and the parts of which one is held out.
PAPER_RATE, PAPER_BATCH, PAPER_PARTS = 1e-3, 256, 10
# The most passes over the rows, and the idle ones after which training stops.
PAPER_EPOCHS, PAPER_PATIENCE = 500, 10
