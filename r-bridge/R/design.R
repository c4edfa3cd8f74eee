# Terms as columns. model.matrix() would do, but for the dummies that it makes of 3,000 counties.

max_columns <- 10000
max_numbers <- 2.5e8

# The levels of a factor in the rows used, and how lm() would code them.
factor_coding <- function(x, used, name) {
  logical <- is.logical(x)
  if (logical) {
    x <- factor(x, c(FALSE, TRUE))
  } else if (is.factor(x) && !all(present <- tabulate(x[used], nlevels(x)) > 0)) {
    if (is.matrix(attr(x, "contrasts"))) {
      caution("The contrasts of '%s' are dropped, since some of its levels do not occur.", name)
    }
    x <- factor(x, levels(x)[present])
  }
  if (is.factor(x)) {
    contrasts <- attr(x, "contrasts")
    if (is.null(contrasts)) {
      contrasts <- getOption("contrasts")[[1 + is.ordered(x)]]
    }
    list(levels = levels(x), contrasts = contrasts, logical = logical)
  }
}

# All that it takes to make the same columns again on other rows. With `whole_factors`, a factor or
# a logical that is a term by itself stays one column.
new_design <- function(terms, variables, used, whole_factors) {
  list(
    terms = terms,
    codings = Map(factor_coding, variables, list(used), names(variables)),
    widths = vapply(variables, NCOL, 1L),
    whole_factors = whole_factors
  )
}

factor_block <- function(x, coding, reduced) {
  levels <- if (length(coding$levels) > 0) coding$levels else ""
  if (reduced && length(levels) > 1) {
    example <- structure(factor(levels, levels), contrasts = coding$contrasts)
    table <- stats::contrasts(example)
  } else {
    table <- diag(length(levels))
    colnames(table) <- levels
  }
  codes <- match(as.character(x), levels)
  # The other levels occur only in rows that are dropped, and must not be blamed for it.
  codes[is.na(codes) & !is.na(x)] <- 1L
  table[codes, , drop = FALSE]
}

variable_block <- function(x, coding, reduced, name) {
  block <- if (is.null(coding)) as.matrix(x) else factor_block(x, coding, reduced)
  suffixes <- colnames(block)
  if (is.null(suffixes)) {
    suffixes <- if (is.null(coding) && ncol(block) == 1) "" else seq_len(ncol(block))
  }
  stats::setNames(lapply(seq_len(ncol(block)), function(j) block[, j]), paste0(name, suffixes))
}

multiply_blocks <- function(left, right) {
  pairs <- expand.grid(left = seq_along(left), right = seq_along(right))
  products <- Map(function(a, b) as.double(a) * b, left[pairs$left], right[pairs$right])
  stats::setNames(products, paste(names(left)[pairs$left], names(right)[pairs$right], sep = ":"))
}

# For each term, its variables' positions and whether each is coded by contrasts.
term_members <- function(terms) {
  coding <- attr(terms, "factors")
  lapply(seq_along(attr(terms, "term.labels")), function(j) {
    inside <- which(coding[, j] > 0)
    list(inside = inside, reduced = coding[inside, j] == 1)
  })
}

stays_whole <- function(design, term) {
  design$whole_factors && length(term$inside) == 1 && !is.null(design$codings[[term$inside]])
}

refuse_size <- function(design, members, size) {
  widths <- vapply(members, function(term) {
    levels <- vapply(design$codings[term$inside], function(coding) length(coding$levels), 1L)
    each <- ifelse(levels > 0, pmax(levels - term$reduced, 1), design$widths[term$inside])
    if (stays_whole(design, term)) 1 else prod(each)
  }, 1)
  added <- sum(widths[widths > 1])
  if (added > max_columns || added * size > max_numbers) {
    refuse(
      paste(
        "The terms expand to %s columns on %s rows, %s of them from '%s'. The limit is %s columns",
        "and %s numbers. Merge levels, or list the variables with + after the bar of crrr(), where",
        "factors are not expanded."
      ),
      count(sum(widths)), count(size), count(max(widths)),
      attr(design$terms, "term.labels")[which.max(widths)], count(max_columns), count(max_numbers)
    )
  }
}

# A named list of the columns that stand for the terms. Its attribute `assign` has each one's term.
design_columns <- function(design, variables, size) {
  members <- term_members(design$terms)
  refuse_size(design, members, size)
  columns <- lapply(members, function(term) {
    j <- term$inside
    if (stays_whole(design, term)) {
      return(variables[j])
    }
    own <- variables[j]
    Reduce(multiply_blocks, Map(variable_block, own, design$codings[j], term$reduced, names(own)))
  })
  assign <- rep(seq_along(columns), lengths(columns))
  structure(do.call(c, c(list(list()), columns)), assign = assign)
}

# The level "1" of x and the variable x1 would otherwise share a name.
as_frame <- function(columns, size) {
  list2DF(stats::setNames(lapply(columns, unname), make.unique(as.character(names(columns)))), size)
}
