# Okabe and Ito's colours, as in Python's figures.
series_colours <- c("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9")

# ggplot2::aes() for columns that are named in text.
columns_as <- function(...) {
  do.call(ggplot2::aes, lapply(list(...), as.name))
}

in_order <- function(x) {
  factor(x, unique(x))
}

series_scales <- function(series, aesthetics = "colour") {
  count <- length(unique(series))
  list(
    ggplot2::scale_colour_manual(
      NULL, values = rep_len(series_colours, count), aesthetics = aesthetics
    ),
    ggplot2::scale_linetype_manual(NULL, values = rep_len(1:6, count)),
    ggplot2::theme(legend.position = "bottom")
  )
}

outcome_pair <- function(fit) {
  paste(fit$design$names[1:2], collapse = " on ")
}

measure_of <- function(fit, level, what) {
  form <- c(ols = "slope", corr = "correlation", cov = "covariance times 12")[[fit$overview$form]]
  sprintf("Rank-rank %s, with %g%% %s", form, 100 * level, what)
}

intervals_figure <- function(table, label, reference) {
  table$label <- factor(label, rev(unique(label)))
  ggplot2::ggplot(table, columns_as(x = "estimate", y = "label")) +
    ggplot2::geom_vline(xintercept = reference, linetype = "dotted") +
    ggplot2::geom_pointrange(
      columns_as(xmin = "ci_low", xmax = "ci_high"), colour = series_colours[1]
    )
}

decomposition_figure <- function(fit, level = 0.95) {
  labels <- c("Total", "Within groups", "Between groups")
  intervals_figure(coefficient_table(fit, level), labels, 0) +
    ggplot2::labs(x = measure_of(fit, level, "interval"), y = NULL, title = outcome_pair(fit))
}

groups_figure <- function(fit, by, term = "within", level = 0.95) {
  grouping <- require_grouping(by, fit)
  pooled <- crrr_decomposition(fit, level)
  check_choice(term, "term", pooled$term)
  found <- ask(fit, "group_table", by = grouping$request, alpha = alpha_of(level))
  own <- found$table$term == term
  values <- grouping$values[found$rows[own], , drop = FALSE]
  labels <- do.call(paste, c(unname(Map(paste0, names(values), ": ", values)), sep = ", "))
  pooled <- pooled[pooled$term == term, ]
  table <- rbind(pooled, found$table[own, names(pooled)])
  intervals_figure(table, c("All", labels), pooled$estimate) +
    ggplot2::labs(
      x = sprintf("%s, with %g%% interval", term, 100 * level), y = NULL, title = outcome_pair(fit)
    )
}

omega_figure <- function(fit, grid = NULL, level = 0.95) {
  curve <- crrr_omega_curve(fit, grid, level)
  long <- do.call(rbind, Map(function(term, series) {
    part <- curve[paste0(term, c("", "_low", "_high"))]
    cbind(curve["omega"], series, stats::setNames(part, c("estimate", "low", "high")))
  }, c("within", "total"), c("Within groups", "Total")))
  long$series <- in_order(long$series)
  ggplot2::ggplot(long, columns_as(x = "omega", y = "estimate")) +
    ggplot2::geom_ribbon(columns_as(ymin = "low", ymax = "high", fill = "series"), alpha = 0.18) +
    ggplot2::geom_line(columns_as(colour = "series", linetype = "series")) +
    series_scales(long$series, c("colour", "fill")) +
    ggplot2::labs(
      x = "omega (a tie is ranked at its bottom for 0, its top for 1)",
      y = measure_of(fit, level, "band"), title = outcome_pair(fit)
    )
}

transition_figure <- function(fit, bins = 10, conditional = FALSE, show = "probabilities") {
  signed <- check_choice(show, "show", c("probabilities", "deviation")) == "deviation"
  cells <- crrr_transition_matrix(fit, bins, conditional)
  cells$percent <- 100 * if (signed) cells$deviation else cells$probability
  cells$label <- sprintf(if (signed) "%+.1f" else "%.1f", cells$percent)
  numbered <- max(nlevels(cells$parent), nlevels(cells$child)) <= 12
  class <- if (conditional) "Conditional class of" else "Class of"
  ggplot2::ggplot(cells, columns_as(x = "child", y = "parent")) +
    ggplot2::geom_tile(columns_as(fill = "percent")) +
    (if (numbered) ggplot2::geom_text(columns_as(label = "label"), size = 3)) +
    ggplot2::scale_fill_gradient2(low = series_colours[2], high = series_colours[6]) +
    ggplot2::scale_y_discrete(limits = rev) +
    ggplot2::labs(
      x = paste(class, fit$design$names[1]), y = paste(class, fit$design$names[2]), fill = NULL,
      title = if (signed) "Deviation from independence (points)" else "Probability (%)"
    )
}

bootstrap_figure <- function(fit, term = "within", bins = 25, level = 0.95) {
  draws <- crrr_draws(fit)
  table <- crrr_decomposition(fit, level)
  row <- table[table$term == check_choice(term, "term", table$term), ]
  ggplot2::ggplot(draws, columns_as(x = term)) +
    ggplot2::geom_histogram(bins = bins, fill = series_colours[1], alpha = 0.45) +
    ggplot2::geom_vline(xintercept = row$estimate) +
    ggplot2::geom_vline(xintercept = c(row$ci_low, row$ci_high), linetype = "dashed") +
    ggplot2::labs(
      x = sprintf("%s, with its estimate and %g%% interval", term, 100 * level), y = "Draws",
      title = outcome_pair(fit)
    )
}

# A figure of points and lines, whose numbers are those of Python's own.
marks_figure <- function(fit, options) {
  found <- ask(fit, "curves", options = options)
  marks <- found$marks
  panels <- found$panels
  shared <- function(texts, otherwise) if (length(unique(texts)) == 1) texts[1] else otherwise
  titles <- ifelse(nzchar(panels$title) & !anyDuplicated(panels$title), panels$title, panels$x)
  marks$panel <- in_order(titles[marks$panel])
  marks$series <- in_order(marks$series)
  layer <- function(mark, geom, ...) {
    if (mark %in% marks$mark) geom(columns_as(...), function(all) all[all$mark == mark, ])
  }
  # An ordered factor is drawn at the positions of its levels.
  side <- match(options$outcome, c("child", "parent"))
  labelled <- options$kind == "cdf" && is.factor(fit$design$probe$values[[side]])
  ticks <- found$ticks
  scales <- if (options$kind == "training") "free" else "fixed"
  ggplot2::ggplot(marks, columns_as(x = "x", y = "y", colour = "series", group = "piece")) +
    layer("line", ggplot2::geom_line, linetype = "series") +
    layer("step", ggplot2::geom_step, linetype = "series") +
    layer("point", ggplot2::geom_point, size = "size") +
    ggplot2::scale_size_area(max_size = 2.5, guide = "none") +
    series_scales(marks$series) +
    (if (labelled) ggplot2::scale_x_continuous(breaks = ticks$at, labels = ticks$label)) +
    (if (nrow(panels) > 1) ggplot2::facet_wrap("panel", scales = scales)) +
    ggplot2::labs(
      x = shared(panels$x, NULL), y = shared(panels$y, paste("Mean rank of", fit$design$names[1]))
    )
}

ranks_figure <- function(fit, bins = 20, conditional = NULL) {
  marks_figure(fit, list(kind = "ranks", bins = bins, conditional = conditional)) +
    ggplot2::expand_limits(y = 0:1)
}

pit_figure <- function(fit, show = "histogram", outcome = NULL, bins = 20) {
  show <- check_choice(show, "show", c("histogram", "qq"))
  marks_figure(fit, list(kind = "pit", show = show, outcome = outcome, bins = bins)) +
    ggplot2::expand_limits(y = 0)
}

cdf_figure <- function(fit, newdata = NULL, outcome = "child", at = NULL) {
  rows <- if (!is.null(newdata)) rows_to_plot(fit, NULL, newdata)
  marks_figure(fit, list(kind = "cdf", newdata = rows, outcome = outcome, at = at)) +
    ggplot2::theme(legend.direction = "vertical")
}

training_figure <- function(fit, outcome = NULL) {
  marks_figure(fit, list(kind = "training", outcome = outcome))
}

#' A fit's figures for ggplot2
#'
#' The figures of [plot.crrr()] as `ggplot` objects, to which layers, labels and themes can be added
#' with `+`. The numbers drawn are the object's `data`.
#'
#' @param object A fit. One of [rrr()] has only `kind = "ranks"`, with a point for each row.
#' @param kind With the options of each:
#'   * `"ranks"`: `bins`, `conditional`.
#'   * `"decomposition"`: `level`.
#'   * `"omega"`: `grid`, `level`.
#'   * `"pit"`: `show` (`"histogram"` or `"qq"`), `outcome`, `bins`.
#'   * `"cdf"`: `newdata`, `outcome`, `at`.
#'   * `"transition"`: `bins`, `conditional`, `show` (`"probabilities"` or `"deviation"`).
#'   * `"groups"`: `by`, `term`, `level`.
#'   * `"bootstrap"`: `term`, `bins`, `level`.
#'   * `"training"`: `outcome`.
#' @param ... The options of `kind`, by name.
#' @param by Groups, as in [by.crrr()].
#' @return A `ggplot`.
#' @examplesIf crrr_available() && requireNamespace("ggplot2", quietly = TRUE)
#' fit <- crrr(childHeight ~ father | gender, crrr_galton(), learner = "cells")
#' ggplot2::autoplot(fit, "groups", by = ~gender) + ggplot2::labs(title = "Sons and daughters")
#' @exportS3Method ggplot2::autoplot
autoplot.crrr <- function(object, kind = "ranks", ..., by = NULL) { # nolint: object_name_linter.
  figures <- list(
    ranks = ranks_figure, decomposition = decomposition_figure, omega = omega_figure,
    pit = pit_figure, cdf = cdf_figure, transition = transition_figure, groups = groups_figure,
    bootstrap = bootstrap_figure, training = training_figure
  )
  draw <- figures[[check_choice(kind, "kind", names(figures))]]
  refuse_dots(..., .harmless = names(formals(draw))[-1])
  by <- capture("by")$by
  if (kind != "groups" && !is.null(by$expr)) {
    refuse("`by` goes with the figure \"groups\". For another, use by(fit, groups, autoplot).")
  }
  figure <- if (kind == "groups") draw(object, by, ...) else draw(object, ...)
  figure + ggplot2::labs(subtitle = object$group)
}

#' @rdname autoplot.crrr
#' @exportS3Method ggplot2::autoplot
autoplot.crrr_rrr <- function(object, kind = "ranks", ...) { # nolint: object_name_linter.
  refuse_dots(...)
  check_rrr_figure(kind)
  line <- unname(object$coefficients)
  labels <- paste("Rank of", object$design$names[1:2])
  ggplot2::ggplot(crrr_ranks(object), columns_as(x = "parent_marginal", y = "child_marginal")) +
    ggplot2::geom_point(colour = series_colours[1], alpha = 0.3) +
    (if (length(line) == 2) ggplot2::geom_abline(intercept = line[1], slope = line[2])) +
    ggplot2::labs(x = labels[2], y = labels[1])
}
