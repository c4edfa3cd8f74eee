# Python's advice, spelt in R.

# Patterns and their replacements, applied in this order.
advice_rules <- function() {
  own <- sub("^crrr_", "", grep("^crrr_", getNamespaceExports("crrr"), value = TRUE))
  method <- sprintf(r"{(?<![\w.])(?:res\.)?(%s)\(}", paste(own, collapse = "|"))
  c(
    r"{\bres\.bootstrap\(\)\.plot\('(\w+)'\)}" = r"{plot(crrr_bootstrap(fit), "\1")}",
    r"{\brefit\(['"](\w+)['"]\)}" = r"{update(fit, learner = "\1")}",
    r"{\bplot\('(\w+)'}" = r"{plot(fit, "\1"}",
    r"{\bby='([^']+)'}" = r"{by = ~ \1}",
    r"{\b(counts|rank_within)='([^']+)'}" = r"{\1 = ~\2}",
    r"{blocks=\{"place": \["region", "urban"\]\}}" = "blocks = list(place = ~ region + urban)",
    r"{\{"place": \["region", "urban"\]\}}" = "list(place = ~ region + urban)",
    r"{(?<![\w.])(?:crrr\.)?Replicates\(}" = "crrr_replicates(",
    r"{\bReplicates\b(?!:)}" = "crrr_replicates()",
    r"{\b(explain|pool|ranking|spread)(?= (leaves out|takes one|compares every|needs two))}" =
      r"{crrr_\1()}",
    r"{such as '(age > 26)'}" = r"{such as ~ \1}",
    r"{It takes ax, (.*); set anything else on the axes that it returns}" =
      r"{It takes \1, main, sub, xlab, ylab, xlim and ylim. For more control, use autoplot()}",
    r"{ or an object with fit\(x, y[^)]*\)}" = " or a call such as crrr_dr()",
    r"{"x > 0" or "np\.digitize\([^"]*"}" = "~ x > 0 or ~ findInterval(x, c(10, 20))",
    r"{\.str\.strip\(' \.'\)\.str\.lower\(\)}" = r"{tolower(trimws(x, whitespace = "[ .]"))}",
    r"{read the file with convert_categoricals=False}" = "use its codes, without as_factor()",
    r"{pd\.Categorical\([^)]*\)}" = "ordered(..., levels = c(...))",
    r"{\bC\(([^()]*), levels=\[([^\]]*)\]\)}" = r"{ordered(\1, levels = c(\2))}",
    r"{(?<![\w.])C\(}" = "factor(",
    r"{\bQ\('([^']*)'\)}" = r"{\1}",
    r"{pd\.to_numeric\b}" = "as.numeric(as.character(x))",
    r"{pd\.to_datetime\b}" = "as.Date",
    r"{pd\.read_csv\(\.\.\., thousands=[^)]*\)}" = "readr::parse_number()",
    r"{`thousands=` and `decimal=` in pd\.read_csv}" = "`locale` in readr::parse_number()",
    r"{`na_values=` in pd\.read_csv}" = "`na.strings` in read.csv()",
    r"{\b(?:np|pd)\.(?:nan|NA)\b}" = "NA",
    r"{(?<=to |or )NaN\b}" = "NA",
    r"{\bnp\.arc(sinh|tanh)\b}" = r"{np.a\1}",
    r"{\bnp\.where\b}" = "np.ifelse",
    r"{\bnp\.(\w+)\(}" = r"{\1(}",
    r"{\bnp\.(\w+)}" = r"{\1()}",
    r"{\b(?:crrr\.)?DCTM\(}" = "crrr_dctm(",
    r"{\b(?:crrr\.)?DR\(}" = "crrr_dr(",
    stats::setNames(r"{crrr_\1(}", method),
    r"{\[((?:-?[\d.]+, ){2,}-?[\d.]+|'[^']*'(?:, '[^']*')*)\]}" = r"{c(\1)}",
    r"{\b([a-z_]+)='([^']*)'}" = r"{\1 = "\2"}",
    r"{\b([a-z_]+)=(?=[\w"(-])}" = r"{\1 = }",
    r"{\bTrue\b}" = "TRUE",
    r"{\bFalse\b}" = "FALSE",
    r"{(?<=be |= |not |or )None\b}" = "NULL"
  )
}

spell_in_r <- function(text) {
  # Names and labels from the user's data stand in quotes, and stay as they are.
  quoted <- r"{(?<!\w)'[^'\n]*'(?!\w)(*SKIP)(*FAIL)|}"
  rules <- advice_rules()
  for (pattern in names(rules)) {
    text <- gsub(paste0(quoted, pattern), rules[[pattern]], text, perl = TRUE)
  }
  text
}

# A summary's table has columns to keep in line and names without quotes. Its notes come last.
spell_notes_in_r <- function(summary) {
  lines <- strsplit(paste0(summary, "\n"), "\n", fixed = TRUE)[[1]]
  notes <- seq_along(lines) > max(0, grep("^[-=\u2500\u2550]{20,}$", lines))
  lines[notes] <- spell_in_r(lines[notes])
  paste(lines, collapse = "\n")
}
