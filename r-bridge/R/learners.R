new_learner <- function(kind, options) {
  options <- Filter(Negate(is.null), options)
  structure(list(kind = kind, options = options), class = "crrr_learner")
}

check_learner <- function(learner) {
  if (!is_string(learner) && !inherits(learner, "crrr_learner")) {
    refuse(
      "`learner` must be \"dctm\", \"dr\", \"cells\", or a call such as crrr_dr(), not a %s.",
      class(learner)[1]
    )
  }
  learner
}

is_network <- function(learner) {
  tolower(if (is.list(learner)) learner$kind else learner) %in% c("dctm", "paper")
}

#' Learners and their options
#'
#' For the `learner` argument of [crrr()]. `crrr_dctm()` is the deep conditional transformation
#' model. `crrr_dr()` is distribution regression, which is linear in the covariates as the formula
#' gives them. An option left at `NULL` has Python's default, and options are checked by the fit.
#'
#' @param width,depth The size and the number of the hidden layers.
#' @param order The order of the Bernstein polynomial.
#' @param base The base distribution: `"normal"`, `"logistic"` or `"gompertz"`.
#' @param ensemble The number of networks that are averaged.
#' @param steps The most gradient steps; early stopping may take fewer.
#' @param device Where PyTorch computes, such as `"cpu"` or `"cuda"`.
#' @param paper Whether to use the architecture exactly as published.
#' @param link `"logit"` or `"probit"`.
#' @param thresholds How many quantiles between 1% and 99% to fit at.
#' @return An object of class `crrr_learner`.
#' @examplesIf crrr_available()
#' crrr(childHeight ~ father | gender, crrr_galton(), learner = crrr_dr("probit", thresholds = 30))
#' @export
crrr_dctm <- function(width = NULL, depth = NULL, order = NULL, base = NULL, ensemble = NULL,
                      steps = NULL, device = NULL, paper = FALSE) {
  if (!isTRUE(paper) && !isFALSE(paper)) {
    refuse("`paper` must be TRUE or FALSE, not %s.", deparse1(paper))
  }
  options <- list(
    width = width, depth = depth, order = order, base = base, ensemble = ensemble, steps = steps,
    device = device
  )
  new_learner(if (paper) "paper" else "dctm", options)
}

#' @rdname crrr_dctm
#' @export
crrr_dr <- function(link = NULL, thresholds = NULL) {
  new_learner("dr", list(link = link, thresholds = thresholds))
}
