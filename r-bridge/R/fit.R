new_results <- function(snapshot, remote, model, call, class) {
  table <- snapshot$table
  if (class == "crrr_rrr") {
    table$term[1] <- "(Intercept)"
  }
  used <- model$rows[snapshot$used]
  # A subgroup keeps the rows of the whole fit, since Python defines every grouping on those.
  if (is.null(snapshot$group)) {
    model$pooled <- used
  }
  parts <- list(
    coefficients = stats::setNames(table$estimate, table$term),
    vcov = structure(snapshot$vcov, dimnames = list(table$term, table$term)),
    call = call,
    formula = model$formula,
    group = snapshot$group,
    table = table,
    overview = snapshot$overview,
    text = snapshot$summary,
    used = used,
    design = model,
    remote = remote
  )
  structure(parts, class = c(class, "crrr_results"))
}

saved_results <- function(snapshot, model, call) {
  remote <- remote(snapshot$handle, "load", list(state = snapshot$state))
  new_results(snapshot, remote, model, call, "crrr")
}

# Python cannot see whether anyone is watching R's console.
wants_progress <- function(progress) {
  if (is.null(progress) && !interactive()) FALSE else progress
}

#' Conditional rank-rank regression
#'
#' Splits the rank-rank slope of a child's outcome on a parent's (`total`) into persistence `within`
#' the groups that the covariates define, and the rest, which is `between` them.
#'
#' The formula means what it does in [lm()]: `log()`, `I()`, `factor()`, `poly()`, splines,
#' interactions and your own functions all work. A factor that is a term by itself is not turned
#' into dummies, so it may have thousands of levels. An outcome is numeric, logical or an ordered
#' factor. Unlike in `lm()`, blank text counts as missing, with a warning. A labelled column from
#' haven enters as its numbers, and SPSS's declared missing values are missing.
#'
#' Like a [glm()], the fit keeps `data`, as a copy. It can be kept with [saveRDS()].
#'
#' @param formula `child ~ parent | x1 + x2`. After the bar, `.` is every column that is not used
#'   for an outcome, the weights, the clusters or the folds. A `Formula` object works too.
#' @param data A data frame or a list. Other variables are taken from the formula's environment.
#' @param omega Where a tie is ranked: 0 at its bottom, 0.5 in its middle, 1 at its top.
#' @param ... Must be empty: later arguments are given by their full names.
#' @param learner What estimates the conditional distributions: `"dctm"` (a neural network), `"dr"`
#'   (distribution regression), `"cells"` (exact ranks, for a few discrete covariates), or the
#'   result of [crrr_dctm()] or [crrr_dr()].
#' @param weights,cluster Sampling weights, and the units (such as families) that are independent of
#'   each other. Each may be written as `wt`, `~wt`, `"wt"` or a vector. `cluster = ~a^b`, or
#'   `~a:b`, makes a cluster of each pair of values.
#' @param subset The rows to use, as in [lm()].
#' @param form `"ols"` for the slope, `"corr"` for the correlation, or `"cov"` for 12 times the
#'   covariance. They differ only with ties.
#' @param debias `FALSE` gives the plug-in estimate on the learner's ranks.
#' @param outcome_type `"auto"`, `"continuous"` (mass points allowed), `"ordinal"`, or one for the
#'   child and one for the parent.
#' @param folds The number of folds, of which 1 is in-sample; or a label for each row, as `fold`,
#'   `~fold`, `"fold"` or a vector. By default networks are cross-fitted and other learners are not.
#' @param repeats Repeated splits. Estimates are their median, and their spread adds to the
#'   variance.
#' @param seed Fixes the folds and the training. [set.seed()] has no effect on a fit.
#' @param missing `"drop"` leaves out incomplete rows and counts them; `"raise"` refuses them.
#' @param na.action `na.exclude` pads [results by row][crrr-rows] with `NA`, as in [lm()], and
#'   `na.fail` is `missing = "raise"`. The default is `na.omit`, whatever the options say.
#' @param n_jobs The number of threads, by default up to four. It does not change the result.
#' @param progress Whether to show a progress bar. By default, on long work in a terminal.
#' @return An object of class `crrr`, with the usual [methods][crrr-methods].
#' @seealso [by.crrr()], [crrr_bootstrap()], [crrr_diagnose()], [crrr_omega_curve()],
#'   [crrr_transition_matrix()], [predict.crrr()], [plot.crrr()]
#' @examplesIf crrr_available()
#' galton <- crrr_galton()
#' fit <- crrr(childHeight ~ father | gender, galton, learner = "cells", cluster = ~family)
#' summary(fit)
#' @export
crrr <- function(formula, data = NULL, omega = 0.5, ..., learner = "dctm", weights = NULL,
                 cluster = NULL, subset = NULL, form = "ols", debias = TRUE,
                 outcome_type = "auto", folds = NULL, repeats = 1, seed = 0, missing = "drop",
                 n_jobs = NULL, progress = NULL,
                 na.action = NULL) { # nolint: object_name_linter.
  refuse_dots(...)
  if (is_network(check_learner(learner))) {
    check_torch(fitting = TRUE)
  }
  quoted <- capture(c("weights", "cluster", "subset", "folds"))
  folds <- read_folds(quoted$folds, data)
  quoted$folds <- folds$labels
  absent <- read_na_action(na.action, missing)
  caller <- user_frame()
  sample <- build_sample(formula, data, quoted, caller, conditional = TRUE, absent$exclude)
  options <- list(
    omega = omega, learner = learner, form = form, debias = debias, outcome_type = outcome_type,
    folds = if (is.null(folds$labels)) folds$count else sample$model$sides$folds,
    repeats = repeats, seed = seed, missing = absent$missing, n_jobs = n_jobs,
    progress = wants_progress(progress)
  )
  snapshot <- python("crrr", c(sample$request, list(options = options)))
  saved_results(snapshot, sample$model, match.call())
}

#' Rank-rank regression
#'
#' Regresses the child's marginal rank on the parent's. The standard errors allow for the ranks
#' being estimated, with or without ties.
#'
#' @param formula `child ~ parent`. Further terms enter as unranked controls, coded and named as in
#'   [lm()]. The slope is then no rank correlation, and neither the total nor the within-group
#'   persistence.
#' @inheritParams crrr
#' @return An object of class `crrr_rrr`, with the usual [methods][crrr-methods].
#' @examplesIf crrr_available()
#' summary(rrr(childHeight ~ father, crrr_galton()))
#' @export
rrr <- function(formula, data = NULL, omega = 0.5, ..., weights = NULL, cluster = NULL,
                subset = NULL, missing = "drop", na.action = NULL) { # nolint: object_name_linter.
  refuse_dots(...)
  quoted <- capture(c("weights", "cluster", "subset"))
  absent <- read_na_action(na.action, missing)
  caller <- user_frame()
  sample <- build_sample(formula, data, quoted, caller, conditional = FALSE, absent$exclude)
  request <- c(sample$request, list(options = list(omega = omega, missing = absent$missing)))
  snapshot <- python("rrr", request)
  remote <- remote(snapshot$handle, "rrr", request)
  new_results(snapshot, remote, sample$model, match.call(), "crrr_rrr")
}

#' Bootstrap a fit
#'
#' Gives the same estimates with inference from the exchangeable bootstrap. Weights are drawn by
#' cluster, and the folds stay fixed. Standard errors come from the interquartile range of the
#' draws, and intervals are symmetric. They carry over to [by.crrr()], [crrr_omega_curve()],
#' [crrr_heterogeneity()] and [crrr_expected_rank()].
#'
#' @param fit The result of [crrr()].
#' @param reps The number of draws.
#' @param scheme `"multinomial"`, `"exponential"` or `"wild"`.
#' @param refit `"warm"` continues from the fitted networks, `"full"` retrains them, and `"none"`
#'   only reweights the influence function. Other learners refit in full for `"warm"`.
#' @param seed Fixes the draws.
#' @param n_jobs The number of worker processes, by default one. They end with the call, and do
#'   not change the draws.
#' @param checkpoint A file that keeps finished draws. The same call resumes from it.
#' @inheritParams crrr
#' @return `crrr_bootstrap()` gives a new fit. `crrr_draws()` gives its draws, one a row.
#' @examplesIf crrr_available()
#' fit <- crrr(childHeight ~ father | gender, crrr_galton(), learner = "cells")
#' boot <- crrr_bootstrap(fit, reps = 100)
#' confint(boot)
#' head(crrr_draws(boot))
#' @export
crrr_bootstrap <- function(fit, reps = 500, scheme = "multinomial", refit = "warm", seed = 0,
                           n_jobs = NULL, checkpoint = NULL, progress = NULL) {
  options <- list(
    reps = reps, scheme = scheme, refit = refit, seed = seed, n_jobs = n_jobs,
    checkpoint = if (!is.null(checkpoint)) path.expand(checkpoint),
    progress = wants_progress(progress)
  )
  saved_results(ask(fit, "bootstrap", options = options), fit$design, fit$call)
}

#' @rdname crrr_bootstrap
#' @export
crrr_draws <- function(fit) {
  draws <- ask(fit, "draws")
  if (is.null(draws)) {
    refuse("This fit has no draws. Pass the result of crrr_bootstrap().")
  }
  draws
}

check_fit <- function(fit, class = "crrr") {
  if (!inherits(fit, class)) {
    refuse(
      "This needs the result of %s, not %s.",
      if (class == "crrr") "crrr()" else "crrr() or rrr()",
      if (inherits(fit, "crrr_rrr")) "that of rrr()" else paste("a", class(fit)[1])
    )
  }
}

ask <- function(fit, operation, ..., class = "crrr") {
  check_fit(fit, class)
  if (isTRUE(grepl("^dctm", fit$overview$learner, ignore.case = TRUE))) {
    check_torch(fitting = operation == "bootstrap")
  }
  python(operation, list(res = fit$remote, ...))
}
