# Relabelling finished draws. man/relabel.Rd describes it.

relabel <- function(x, components = NULL, ...) {
  find_command()
  folder <- scratch_folder()
  on.exit(unlink(folder, recursive = TRUE))
  flags <- as_flags(list(components = components, ...), folder)
  draws <- draws_of(x)
  raw <- as_table(draws)
  if (!"divergent__" %in% colnames(raw)) raw <- cbind(raw, divergent__ = divergences_of(x))

  paths <- file.path(folder, c("draws.csv", "relabelled.csv"))
  write_table(raw, paths[1])
  arguments <- c("relabel", paths[1], "--keep-names", "--json", "--out", paths[2], flags)
  report <- jsonlite::fromJSON(run_command(arguments))
  if (NROW(report$variables)) report$variables$name <- report$variables$label
  if (report$verdict %in% c("check-labels", "chains-disagree")) {
    warning(report$verdict, ": ", report$reason, call. = FALSE)
  }
  relabelled(with_values(draws, read_table(paths[2], colnames(raw))), report)
}

relabelled <- function(draws, report) structure(list(draws = draws, report = report), class = "relabelled")

as_draws.relabelled <- function(x, ...) posterior::as_draws(x$draws, ...)

print.relabelled <- function(x, rows = 20, ...) {
  report <- x$report
  if (is.null(report)) {
    cat("Not relabelled: $draws holds the sampler's own draws.\n")
    return(invisible(x))
  }
  figure <- function(value) if (is.null(value)) "undefined" else sprintf("%.3f", value)
  writeLines(strwrap(exdent = 2, c(
    paste0(report$verdict, ": ", report$reason),
    sprintf("Worst R-hat %s raw, %s relabelled.", figure(report$max_rhat_raw), figure(report$max_rhat)),
    sprintf("* %s", unlist(report$warnings))
  )))
  if (count <- NROW(report$variables)) {
    shown <- report$variables[seq_len(min(count, rows)), c("name", "mean", "sd", "q5", "q95", "rhat", "ess_bulk")]
    shown$rhat <- sprintf("%.3f", shown$rhat)
    cat("\n")
    print(shown, digits = 3, row.names = FALSE)
    if (count > rows) cat("and", count - rows, "more in $report$variables\n")
  }
  invisible(x)
}
