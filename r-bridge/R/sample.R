# From a formula and data to the columns that Python is sent.

# The rows of each variable that are kept, to tell later whether its function has changed.
probe_rows <- 100

read_data <- function(data, argument = "data") {
  if (is.matrix(data) || !is.list(data)) {
    refuse("`%s` must be a data frame or a list of columns, not %s.", argument, class(data)[1])
  }
  columns <- as.list(data)
  lapply(columns, load_methods_for)
  lapply(columns, without_declared_missing)
}

evaluate <- function(expr, columns, env) {
  twice <- intersect(all.vars(expr), names(columns)[duplicated(names(columns))])
  if (length(twice) > 0) {
    refuse("The data have several columns named '%s'. Rename or drop the duplicates.", twice[1])
  }
  tryCatch(eval(expr, columns, env), error = function(error) {
    refuse("Cannot compute '%s': %s.", label_of(expr), conditionMessage(error))
  })
}

check_rows <- function(value, size, name) {
  if (is.function(value)) {
    refuse("'%s' is not a column of the data. Check its spelling.", name)
  }
  if (NROW(value) != size) {
    refuse(
      "'%s' has %s values, but the data have %s rows. Give it one value a row.",
      name, count(NROW(value)), count(size)
    )
  }
  value
}

evaluate_variables <- function(exprs, columns, env, size, names = vapply(exprs, label_of, "")) {
  values <- Map(function(expr, name) {
    check_rows(evaluate(expr, columns, env), size, name)
  }, exprs, names)
  stats::setNames(values, names)
}

# Vectors and constants that the expressions take from outside the data, as they are now.
with_outside_values <- function(columns, exprs, env) {
  for (name in setdiff(unlist(lapply(exprs, sources_of)), c(names(columns), ""))) {
    value <- get0(name, env)
    if (is.atomic(value) && !is.null(value)) {
      columns[[name]] <- without_declared_missing(value)
    }
  }
  columns
}

chosen_rows <- function(subset, size, row_names) {
  if (is.null(subset)) {
    return(seq_len(size))
  }
  if (is.logical(subset)) {
    return(which(check_rows(subset, size, "subset")))
  }
  rows <- if (is.character(subset)) {
    match(subset, row_names)
  } else if (is.numeric(subset)) {
    seq_len(size)[subset]
  }
  if (is.null(rows) || anyNA(rows)) {
    refuse("`subset` must be a condition, or the numbers or names of rows that the data have.")
  }
  rows
}

plain_variables <- function(raw, rows) {
  Map(function(value, name) {
    column <- plain_column(value, name)
    warn_of_blanks(value, column, rows, name)
    take(column, rows)
  }, raw, names(raw))
}

# What Python will keep. It does the dropping itself, so that it can count and explain it.
complete_rows <- function(variables, sent) {
  absent <- Reduce(`|`, lapply(c(variables, unlist(sent, recursive = FALSE)), is_missing))
  !absent & if (is.null(sent$weights)) TRUE else !sent$weights[[1]] %in% 0
}

# `quoted` holds the captured subset and column arguments. As in model.frame(), variables are
# computed on all rows, and the subset is taken afterwards.
build_sample <- function(formula, data, quoted, caller, conditional, exclude = FALSE) {
  formula <- read_formula(formula, caller)
  env <- environment(formula)
  parts <- split_formula(formula, conditional)
  columns <- if (is.null(data)) list() else read_data(data)
  given <- Map(data_argument, quoted, names(quoted), list(columns), list(env))
  outcomes <- unname(parts[c("child", "parent")])
  taken <- c(outcomes, lapply(given[names(given) != "subset"], `[[`, "expr"))
  dot <- setdiff(names(columns), unlist(lapply(taken, all.vars)))
  terms <- expand_terms(parts$covariates, dot, env, needs_intercept = !conditional)
  refuse_overlap(parts, terms)

  size <- if (is.data.frame(data)) nrow(data) else NROW(evaluate(parts$child, columns, env))
  exprs <- c(outcomes, variables_of(terms))
  columns <- with_outside_values(columns, exprs, env)
  raw <- evaluate_variables(exprs, columns, env, size)
  row_names <- if (is.data.frame(data)) attr(data, "row.names") else seq_len(size)
  rows <- chosen_rows(given$subset$value, size, row_names)
  variables <- plain_variables(raw, rows)
  Map(check_outcome, variables[1:2], names(variables)[1:2])
  Map(warn_of_labelled_codes, raw[-(1:2)], variables[-(1:2)], names(raw)[-(1:2)])

  kinds <- column_arguments()[setdiff(names(given), "subset")]
  sides <- Map(side_column, given[names(kinds)], kinds, size, list(rows))
  sent <- sides[sent_arguments(names(sides))]
  used <- complete_rows(variables, sent)
  # With no complete row there are no levels either; Python then says what is missing.
  design <- new_design(terms, variables[-(1:2)], used | !any(used), whole_factors = conditional)
  covariates <- design_columns(design, variables[-(1:2)], length(rows))
  probed <- which(used)[seq_len(sum(used)) %% ceiling(sum(used) / probe_rows) == 0]
  # data.table's setorder() and := change columns in place, those of a plain data frame too. The
  # fit keeps copies, or by() and predict() would fall out of step with it.
  columns <- rlang::duplicate(columns)
  per_row <- vapply(columns, NROW, 1L) == size
  outcomes <- Map(with_labels_for_python, variables[1:2], raw[1:2])
  frame <- as_frame(c(outcomes, covariates), length(rows))
  list(
    request = c(list(formula = deparse1(formula), data = frame), sent),
    model = list(
      formula = join_formula(parts, terms, conditional),
      # With the knots of bs() and the coefficients of poly() written in, for new rows.
      predvars = stats::setNames(Map(stats::makepredictcall, raw, exprs), names(raw)),
      probe = list(rows = rows[probed], values = lapply(variables, take, probed)),
      design = design,
      names = names(frame),
      columns = columns[per_row],
      constants = columns[!per_row],
      size = size,
      rows = rows,
      row_names = rlang::duplicate(row_names),
      sides = sides,
      exclude = exclude
    )
  )
}
