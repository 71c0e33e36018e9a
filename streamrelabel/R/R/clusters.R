# Which observations belong together. man/clusters.Rd describes it.

clusters <- function(x, loss = "vi", ...) {
  folder <- scratch_folder()
  on.exit(unlink(folder, recursive = TRUE))
  options <- list(...)
  # The same draws and options give the same labels, so a result is made again from what it was made of.
  if (inherits(x, "relabelled") && !is.null(made <- attr(x, "made"))) {
    options <- c(options, made$options[!names(made$options) %in% c(names(options), "report")])
    x <- made$x
  }
  path <- file.path(folder, "clusters.csv")
  report <- run_relabel(x, c(options, list(clusters = path, loss = loss)), folder)$report
  table <- utils::read.csv(path, check.names = FALSE, encoding = "UTF-8")
  is_probability <- startsWith(names(table), "probability[")
  found <- table[!is_probability]
  found$probability <- as.matrix(table[is_probability])
  colnames(found$probability) <- sub("^probability\\[(.*)\\]$", "\\1", names(table)[is_probability])
  if (NROW(options$data) == nrow(found) && "observation" %in% names(found)) {
    own <- if (is.null(dim(options$data))) names(options$data) else rownames(options$data)
    if (!is.null(own)) found$observation <- own
  }
  do.call(structure, c(list(found), report$clusters))
}
