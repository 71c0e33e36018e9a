# Showing a result. man/relabel.Rd describes these methods.

summary.relabelled <- function(object, spare = FALSE, ...) {
  report <- object$report
  table <- report$component_tables$k
  if (is.null(table)) return(data.frame())
  frame <- data.frame(row.names = table$labels)
  cells <- table$columns
  for (heading in names(table$matrices)) {
    across <- table$matrices[[heading]]$across
    labels <- report$component_tables[[across]]$labels
    for (at in seq_along(labels)) {
      name <- sub(paste0("(.*)", across), paste0("\\1", labels[at]), heading)
      cells[[name]] <- table$matrices[[heading]]$cells[, at]
    }
  }
  for (heading in names(cells)) {
    # The report counts its scalars from 0.
    figures <- report$variables[cells[[heading]] + 1, c("mean", "sd", "q5", "q95")]
    frame[paste0(heading, c("", "_sd", "_q5", "_q95"))] <- figures
  }
  known <- function(values) if (length(values)) as.numeric(values) else NA_real_
  own <- data.frame(size = known(table$observations * table$shares), share = known(table$shares), rhat = known(table$rhat))
  own$rhat_raw <- known(table$rhat_raw)
  own$ess_bulk <- known(table$ess_bulk)
  pairs <- matrix(as.integer(unlist(report$ambiguous)), ncol = 2) + 1
  own$overlaps <- vapply(seq_along(table$labels), function(j) {
    paste(table$labels[sort(c(pairs[pairs[, 1] == j, 2], pairs[pairs[, 2] == j, 1]))], collapse = ", ")
  }, "")
  frame <- cbind(frame, own)
  is_spare <- (seq_along(table$labels) - 1) %in% unlist(report$spare)
  if (spare) cbind(frame, spare = is_spare) else frame[!is_spare, , drop = FALSE]
}

print.relabelled <- function(x, rows = 20, ...) {
  report <- x$report
  if (is.null(report)) {
    cat("Not relabelled: $draws holds the sampler's own draws.\n")
    return(invisible(x))
  }
  figure <- function(value) if (is.null(value)) "undefined" else sprintf("%.3f", value)
  # The names of these two speak of a run that goes on.
  verdict <- switch(report$verdict, sampling = "not converged", waiting = "incomplete", report$verdict)
  writeLines(strwrap(exdent = 2, c(
    paste0(verdict, ": ", report$reason),
    if (report$method == "none" && identical(report$max_rhat, report$max_rhat_raw)) {
      sprintf("Worst R-hat %s, as sampled.", figure(report$max_rhat))
    } else {
      sprintf("Worst R-hat %s raw, %s relabelled.", figure(report$max_rhat_raw), figure(report$max_rhat))
    },
    if (report$method != "none" || report$k > 1) sprintf("The symmetry is %s.", c(report$symmetry, "assumed")[1]),
    sprintf("* %s", unlist(report$warnings))
  )))
  print_components(x, rows)
  if (NROW(report$variables)) {
    scalars <- report$variables[!startsWith(report$variables$variable, "checksum("), ]
    shown <- utils::head(scalars[order(is.na(scalars$component)), ], rows)
    shown$rhat <- sprintf("%.3f", shown$rhat)
    cat("\n")
    print(shown[c("name", "mean", "sd", "q5", "q95", "rhat", "ess_bulk")], digits = 3, row.names = FALSE)
    if (nrow(scalars) > rows) cat("and", nrow(scalars) - rows, "more in $report$variables\n")
  }
  invisible(x)
}

print_components <- function(x, rows) {
  table <- x$report$component_tables$k
  if (!nrow(frame <- summary(x))) return()
  shown <- data.frame(component = rownames(frame))
  for (name in utils::head(names(table$columns), 6)) {
    digits <- lapply(frame[paste0(name, c("", "_q5", "_q95"))], formatC, digits = 3, format = "fg")
    shown[[name]] <- ifelse(is.na(frame[[name]]), "-", do.call(sprintf, c("%s [%s, %s]", unname(lapply(digits, trimws)))))
  }
  if (!anyNA(frame$size)) shown$size <- sprintf("%.1f", frame$size)
  shown$rhat <- sprintf("%.3f", frame$rhat)
  if (any(nzchar(frame$overlaps))) shown$overlaps <- frame$overlaps
  cat("\n")
  print(utils::head(shown, rows), row.names = FALSE)
  if (count <- length(table$labels) - nrow(frame)) cat("and", count, "spare\n")
  for (heading in utils::head(names(table$matrices), 4)) {
    cells <- table$matrices[[heading]]$cells
    means <- matrix(x$report$variables$mean[cells + 1], nrow(cells), dimnames = list(table$labels, NULL))
    if (table$matrices[[heading]]$across == "k") colnames(means) <- table$labels
    cat("\n", heading, "\n", sep = "")
    print(utils::head(means, rows), digits = 3)
  }
}

plot.relabelled <- function(x, data = NULL, ...) {
  table <- x$report$component_tables$k
  if (is.null(table)) stop("these draws have no components to plot", call. = FALSE)
  columns <- table$columns[order(!grepl("^(mu|mean|loc)", names(table$columns)))]
  columns <- utils::head(columns, 3)
  if (is.null(data)) data <- attr(x, "made")$options$data
  found <- if (!is.null(data) || !is.null(table$observations)) {
    suppressWarnings(suppressMessages(clusters(x, "modal", data = data, ...)))
  }
  k <- length(table$labels)
  colours <- if (k <= 8) okabe_ito[seq_len(k)] else grDevices::hcl.colors(k)
  old <- graphics::par(no.readonly = TRUE)
  on.exit(graphics::par(old))
  graphics::par(mfrow = c(length(columns) + !is.null(found), 2), mar = c(2.5, 4, 2, 1), oma = c(1.5, 0, 0, 0), bty = "l")
  draws <- as_table(x$draws)
  for (heading in names(columns)) {
    present <- !is.na(columns[[heading]])
    plot_quantity(draws[, x$report$variables$name[columns[[heading]][present] + 1], drop = FALSE], heading, colours[present])
  }
  if (!is.null(found)) plot_observations(found, if (!is.null(data)) as.matrix(data), colours)
  graphics::par(fig = c(0, 1, 0, 1), oma = c(0, 0, 0, 0), mar = c(0, 0, 0, 0), new = TRUE)
  graphics::plot.new()
  if (k <= 12) graphics::legend("bottom", legend = table$labels, fill = colours, border = NA, horiz = TRUE, bty = "n")
  invisible(x)
}

# The colours that the command's own pictures use.
okabe_ito <- c("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#f0e442")

# Draw the traces, with the chains end to end, and the densities of a matrix with a column for each component.
plot_quantity <- function(values, heading, colours) {
  limits <- range(apply(values, 2, stats::quantile, c(0.01, 0.99), na.rm = TRUE), na.rm = TRUE)
  shown <- unique(round(seq(1, nrow(values), length.out = 2000)))
  graphics::matplot(shown, values[shown, , drop = FALSE], pch = ".", cex = 2, col = colours, ylim = limits, ylab = heading)
  graphics::title("Relabelled", adj = 0)
  graphics::plot(limits, c(0, 1), type = "n", yaxt = "n", ylab = "")
  graphics::title("Density", adj = 0)
  for (j in which(colSums(is.finite(values)) > 1)) {
    curve <- stats::density(values[is.finite(values[, j]), j])
    graphics::lines(curve$x, curve$y / max(curve$y), col = colours[j], lwd = 1.5)
  }
}

# Draw the data with their fitted components, and each observation's memberships.
plot_observations <- function(found, data, colours) {
  likeliest <- max.col(found$probability, "first")
  order <- order(likeliest, -apply(found$probability, 1, max))
  if (NCOL(data) == 1 && !is.null(data)) {
    bars <- graphics::hist(data, min(80, max(15, 3 * sqrt(nrow(data)))), plot = FALSE)
    curves <- attr(found, "density")
    top <- max(bars$density, curves$y)
    plot(bars, freq = FALSE, col = "grey90", border = "grey75", main = NULL, ylim = c(0, top), ylab = "")
    if (!is.null(curves)) graphics::matlines(curves$x, t(curves$y), col = colours, lty = 1, lwd = 1.5)
    order <- order(data)
  } else if (!is.null(data)) {
    graphics::plot(data[, 1:2], col = colours[likeliest], pch = 20, ylab = "")
  }
  if (!is.null(data)) graphics::title("Data and components", adj = 0)
  if (isTRUE(attr(found, "is_series"))) order <- seq_along(order)
  order <- order[unique(round(seq(1, length(order), length.out = 2000)))]
  graphics::barplot(t(unname(found$probability[order, , drop = FALSE])), col = colours, border = NA, space = 0)
  graphics::title("Memberships", adj = 0)
}
