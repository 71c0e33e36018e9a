# The command counts from 0, so what it calls mu[0] is mu[1] here.

# Return `text` with each scalar called by its name among `names`.
with_own_names <- function(text, names) {
  if (!length(text)) return(text)
  parts <- regmatches(names, regexec("^(.+?)(?:\\[([0-9, ]+)\\]|((?:\\.[0-9]+)+)\\.?)$", names, perl = TRUE))
  names <- names[lengths(parts) > 0]
  if (!length(names)) return(text)
  parts <- do.call(rbind, parts)
  indices <- lapply(strsplit(sub("^\\.", "", paste0(parts[, 3], parts[, 4])), "[,.]"), as.integer)
  from_1 <- stats::ave(vapply(indices, min, 0), parts[, 2], FUN = min) == 1
  theirs <- sprintf("%s[%s]", parts[, 2], vapply(indices, function(index) paste(index - 1L, collapse = ","), ""))

  found <- gregexpr("[^\\s\"'(,]+\\[[0-9,]+\\]", text, perl = TRUE)
  regmatches(text, found) <- lapply(regmatches(text, found), function(words) {
    own <- names[from_1][match(words, theirs[from_1])]
    replace(words, !is.na(own), own[!is.na(own)])
  })
  text
}
