# The hooks of modelsummary and texreg. Without them, both would print glance()'s copies of the
# estimates under the estimates.

#' @exportS3Method modelsummary::glance_custom
glance_custom.crrr_results <- function(x, ...) { # nolint: object_name_linter.
  if (inherits(x, "crrr_explanation")) {
    return(data.frame(between = sprintf("%.3f", x$overview$between)))
  }
  if (!"within" %in% names(x$overview)) {
    return(NULL)
  }
  # modelsummary drops what is NA, and rounds only the statistics that it knows.
  share <- x$overview$within_share
  data.frame(
    total = NA, within = NA, between = NA,
    within_share = if (is.na(share)) NA else sprintf("%.3f", share)
  )
}

# The arguments of texreg::createTexreg().
texreg_parts <- function(model, ...) {
  refuse_dots(...)
  table <- model$table
  facts <- model$overview
  below <- c(
    "Within share" = facts[["within_share"]], "Num. obs." = facts$nobs,
    "Num. clusters" = facts$n_clusters
  )
  below <- below[!is.na(below)]
  list(
    coef.names = table$term, coef = table$estimate, se = table$std_err, pvalues = table$pvalue,
    gof.names = names(below), gof = as.double(below), gof.decimal = names(below) == "Within share"
  )
}

# texreg's extract() is an S4 generic, for which NAMESPACE cannot register a method in advance.
register_with_texreg <- function(...) {
  where <- new.env(parent = asNamespace("texreg"))
  where$.packageName <- "crrr"
  for (class in c(any_fit, "crrr_explanation", "crrr_pooled")) {
    methods::setOldClass(c(class, "crrr_results"), where = where)
  }
  extract <- function(model, ...) {
    # One call of texreg() gives every model the same include.* switches.
    dots <- as.list(substitute(list(...)))[-1]
    dots <- dots[!startsWith(rlang::names2(dots), "include.")]
    do.call(getExportedValue("texreg", "createTexreg"), do.call(texreg_parts, c(list(model), dots)))
  }
  methods::setMethod(getExportedValue("texreg", "extract"), "crrr_results", extract, where = where)
}

.onLoad <- function(libname, pkgname) {
  setHook(packageEvent("texreg", "onLoad"), register_with_texreg)
  if (isNamespaceLoaded("texreg")) {
    register_with_texreg()
  }
}
