# Finding the streamrelabel command, giving it options, and passing on what it says.

find_command <- function() {
  wanted <- getOption("streamrelabel.command", "streamrelabel")
  found <- unname(Sys.which(path.expand(wanted)))
  if (!nzchar(found)) {
    stop(
      "the command '", wanted, "' was not found. In streamrelabel's checkout, run: pip install .\n",
      "If it is installed, give its place: options(streamrelabel.command = \"/path/to/streamrelabel\")",
      call. = FALSE
    )
  }
  found
}

# Turn list(labels = "z", per_chain = TRUE) into c("--labels=z", "--per-chain").
# The options that hold arrays are written to files in `folder`.
as_flags <- function(options, folder) {
  if (length(options) && (is.null(names(options)) || !all(nzchar(names(options))))) {
    stop("give each option by name, as in labels = \"z\"", call. = FALSE)
  }
  as.character(unlist(Map(as_flag, names(options), options, folder)))
}

as_flag <- function(name, value, folder) {
  flag <- paste0("--", chartr("_", "-", name))
  if (!length(value) || isFALSE(value)) return(NULL)
  if (isTRUE(value)) return(flag)
  if (name %in% c("pivot", "data")) {
    path <- file.path(folder, paste0(name, ".json"))
    writeLines(as_json(if (is.data.frame(value)) as.matrix(value) else value), path)
    return(paste0(flag, "=", path))
  }
  if (name == "padded") flag <- "--padded-by"
  if (name == "signed" && is.list(value) && !is.null(unlist(value))) {
    value <- lapply(value, function(group) paste0(group, ",", collapse = ""))
  }
  value <- unlist(value)
  text <- if (is.numeric(value)) sprintf("%.15g", value) else value
  if (name %in% c("report", "key", "server_key")) text <- path.expand(text)
  if (name %in% c("mixture", "labels", "angles") && !is.null(names(value))) {
    text <- ifelse(nzchar(names(value)), paste0(names(value), "=", text), text)
  }
  if (name == "k") c("-k", text) else paste0(flag, "=", text)
}

# jsonlite keeps at most 15 digits, and 17 are needed to give a number back exactly.
as_json <- function(value) {
  if (is.list(value)) {
    return(paste0("{", paste0("\"", names(value), "\":", vapply(value, as_json, ""), collapse = ","), "}"))
  }
  items <- if (length(dim(value)) > 1) apply(value, 1, as_json) else sprintf("%.17g", as.double(value))
  paste0("[", paste(items, collapse = ","), "]")
}

# Run the command to its end. Return its standard output.
run_command <- function(arguments) {
  result <- processx::run(
    find_command(), arguments,
    error_on_status = FALSE, env = command_environment(), encoding = "UTF-8"
  )
  lines <- strsplit(result$stderr, "\r?\n")[[1]]
  pass_on(lines)
  if (result$status != 0) stop(cause_of_failure(lines, result$status), call. = FALSE)
  result$stdout
}

command_environment <- function() {
  c("current", PYTHONIOENCODING = "utf-8", PYTHONUNBUFFERED = "1", STREAMRELABEL_CALLER = "R")
}

# Raise the command's warnings as warnings, and its other remarks as messages.
pass_on <- function(lines) {
  for (line in lines[!is_error(lines) & !grepl("^(Wrote |Usage: |Try '|$)", lines)]) {
    if (startsWith(line, "Warning: ")) warning(sub("^Warning: ", "", line), call. = FALSE) else message(line)
  }
}

is_error <- function(lines) cumsum(grepl("^(Error: |Traceback )", lines)) > 0

cause_of_failure <- function(lines, status) {
  if (!any(is_error(lines))) return(paste("streamrelabel ended with status", status))
  paste(sub("^Error: ", "", lines[is_error(lines)]), collapse = "\n")
}

scratch_folder <- function() {
  folder <- tempfile("streamrelabel-")
  dir.create(folder)
  folder
}
