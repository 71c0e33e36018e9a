# Tables of draws as CSV, with every number exact in both directions.
# A table is a numeric matrix with the columns .chain and .iteration, then one for each scalar.

# Text takes many times the memory of numbers, so only this many cells are text at once.
cells_at_once <- 250000

write_header <- function(table, connection) {
  quoted <- paste0("\"", gsub("\"", "\"\"", enc2utf8(colnames(table)), fixed = TRUE), "\"")
  writeLines(paste(quoted, collapse = ","), connection, useBytes = TRUE)
}

write_rows <- function(table, connection) {
  rows <- seq_len(nrow(table))
  for (block in split(rows, (rows - 1) %/% rows_at_once(ncol(table)))) {
    cells <- once_each(as.vector(table[block, ]), function(numbers) sprintf("%.17g", numbers))
    columns <- split(cells, rep(seq_len(ncol(table)), each = length(block)))
    writeLines(do.call(paste, c(unname(columns), sep = ",")), connection)
  }
  flush(connection)
}

write_table <- function(table, path) {
  connection <- file(path, "wb")
  on.exit(close(connection))
  write_header(table, connection)
  write_rows(table, connection)
}

# Read a file whose columns are known to be `names`.
read_table <- function(path, names) {
  connection <- file(path, "rb")
  on.exit(close(connection))
  readLines(connection, 1)
  blocks <- list()
  while (length(lines <- readLines(connection, rows_at_once(length(names))))) {
    cells <- unlist(strsplit(lines, ",", fixed = TRUE))
    blocks[[length(blocks) + 1]] <- once_each(cells, parse_numbers)
  }
  matrix(unlist(blocks), ncol = length(names), byrow = TRUE, dimnames = list(NULL, names))
}

# R's own parser can be one bit out. jsonlite uses the C library's, which rounds correctly.
parse_numbers <- function(cells) {
  numbers <- as.numeric(replace(cells, cells == "NA", NA))
  inexact <- is.finite(numbers) & grepl("[.eE]", cells)
  if (any(inexact)) {
    numbers[inexact] <- unlist(jsonlite::parse_json(paste0("[", paste(cells[inexact], collapse = ","), "]")))
  }
  numbers
}

# Labels are often most of the cells, and have few distinct values.
once_each <- function(values, convert) {
  distinct <- unique(values)
  convert(distinct)[match(values, distinct)]
}

rows_at_once <- function(columns) max(1, cells_at_once %/% columns)
