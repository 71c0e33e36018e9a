# Relabelling finished draws. man/relabel.Rd describes it.

relabel <- function(x, components = NULL, ...) {
  folder <- scratch_folder()
  on.exit(unlink(folder, recursive = TRUE))
  options <- list(components = components, ...)
  out <- file.path(folder, "relabelled.csv")
  done <- run_relabel(x, c(options, list(out = out, keep_names = TRUE)), folder)
  result <- relabelled(with_values(done$draws, read_table(out, done$columns)), done$report)
  structure(result, made = list(x = x, options = options))
}

# Run the command on `x`. Return its report, with the draws that it was given and their columns' names.
run_relabel <- function(x, options, folder) {
  find_command()
  flags <- as_flags(with_like_written(options, folder), folder)
  draws <- draws_of(x)
  raw <- as_table(draws)
  if (!"divergent__" %in% colnames(raw)) raw <- cbind(raw, divergent__ = divergences_of(x))
  write_table(raw, path <- file.path(folder, "draws.csv"))
  report <- jsonlite::fromJSON(run_command(c("relabel", path, "--json", flags)))
  if (NROW(report$variables)) report$variables$name <- report$variables$label
  if (report$verdict %in% c("check-labels", "chains-disagree")) {
    warning(report$verdict, ": ", report$reason, call. = FALSE)
  }
  list(report = report, draws = draws, columns = colnames(raw))
}

# Put a file in the place of the earlier fit that `like` gives.
with_like_written <- function(options, folder) {
  if (!is.null(like <- options[["like"]]) && !is.character(like)) {
    options$like <- file.path(folder, "like.csv")
    write_table(as_table(if (inherits(like, "relabelled")) like$draws else draws_of(like)), options$like)
  }
  options
}

relabelled <- function(draws, report) structure(list(draws = draws, report = report), class = "relabelled")

as_draws.relabelled <- function(x, ...) posterior::as_draws(x$draws, ...)
