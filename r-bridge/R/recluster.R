#' Other standard errors, with no refit
#'
#' The same estimates with the analytic errors of other clusters and strata. These replace the
#' fit's own, any replicate weights and any bootstrap. `cluster` in `summary()`, `vcov()`,
#' `confint()`, `tidy()` and `glance()` does the same, with no strata.
#'
#' @param fit The result of [crrr()] or [rrr()].
#' @param cluster,strata As in [crrr()], from any column of the fit's data. `NULL` is for none.
#' @return A new fit.
#' @examplesIf crrr_available()
#' fit <- rrr(childHeight ~ father, crrr_galton())
#' confint(crrr_recluster(fit, ~family))
#' vcov(fit, cluster = ~family)
#' @export
crrr_recluster <- function(fit, cluster, strata = NULL) {
  if (missing(cluster) && missing(strata)) {
    refuse("Say what the clusters are, as with ~id, or give NULL for none.")
  }
  reclustered(fit, capture(c("cluster", "strata")))
}

# With `optional`, the fit itself if `cluster` is NULL.
reclustered <- function(fit, quoted, optional = FALSE) {
  model <- fit$design
  lapply(model$columns, load_methods_for)
  quoted <- utils::modifyList(list(strata = list(env = baseenv())), quoted)
  env <- environment(fit$formula)
  given <- Map(data_argument, quoted, names(quoted), list(model$columns), list(env))
  if (optional && is.null(given$cluster)) {
    return(fit)
  }
  check_fit(fit, any_fit)
  # A vector may be for all rows of the data, or for those used.
  sides <- Map(function(own, kind) {
    size <- NROW(if (is.null(own$ways)) own$value else own$ways[[1]])
    short <- size != model$size && size == length(model$pooled)
    if (short) side_column(own, kind, size, seq_len(size)) else
      side_column(own, kind, model$size, model$pooled)
  }, given, column_arguments()[names(given)])
  snapshot <- ask(fit, "recluster", cluster = sides$cluster, strata = sides$strata, class = any_fit)
  remote <- remote(snapshot$handle, "recluster", c(list(res = fit$remote), sides))
  if (!is.null(model$sides)) {
    at <- match(model$rows, model$pooled)
    model$sides[names(sides)] <- lapply(sides, function(side) {
      if (!is.null(side)) as_frame(lapply(side, `[`, at), length(at))
    })
  }
  changes <- list(cluster = quoted$cluster$expr, strata = quoted$strata$expr, replicates = NULL)
  call <- with_arguments(fit$call, changes)
  new_results(snapshot, remote, model, call, class_of(fit))
}
