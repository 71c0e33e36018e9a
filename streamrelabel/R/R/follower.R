# Streaming: draws go to a growing file, which `streamrelabel follow` reads.
# A file never makes the sampler wait.

# How long the service is given for the last draws. Its first start includes compiling.
finish_seconds <- 120

# Start `follow`, and return the functions that deal with it. If it fails, they warn once and do nothing more.
start_follower <- function(folder, run, flags) {
  path <- file.path(folder, "draws.csv")
  log <- file.path(folder, "follow.log")
  command <- find_command()
  connection <- file(path, "wb")
  process <- processx::process$new(
    command, c("follow", path, "--until-stdin-closes", paste0("--run=", run), flags),
    stdin = "|", stdout = log, stderr = "2>&1", env = command_environment()
  )
  columns <- NULL
  has_failed <- FALSE
  lines_seen <- 0

  give_up <- function(cause) {
    has_failed <<- TRUE
    warning("sampling goes on without streaming: ", cause, call. = FALSE, immediate. = TRUE)
  }

  # Show the verdicts so far, and return whether the process has ended.
  has_ended <- function() {
    ended <- !process$is_alive()
    lines <- complete_lines(log)
    new <- lines[seq_along(lines) > lines_seen]
    shown <- new[startsWith(new, paste0(run, ": ")) | grepl("^(No service|Warning: )", new)]
    for (line in shown) message(line)
    lines_seen <<- length(lines)
    if (ended && !has_failed && process$get_exit_status() != 0) {
      give_up(cause_of_failure(lines, process$get_exit_status()))
    }
    ended
  }

  list(
    send = function(table) {
      if (has_failed) return()
      tryCatch(
        {
          if (is.null(columns)) write_header(table, connection)
          columns <<- colnames(table)
          write_rows(table, connection)
        },
        error = function(error) give_up(conditionMessage(error))
      )
    },
    asks_to_stop = function() !has_failed && has_ended() && !has_failed,
    finish = function() {
      if (has_failed) return()
      close(process$get_input_connection())
      deadline <- Sys.time() + finish_seconds
      while (!has_ended() && Sys.time() < deadline) process$wait(100)
      if (process$is_alive()) warning("the service has not taken the last draws of run ", run, call. = FALSE)
    },
    end = function() {
      close(connection)
      close(process$get_input_connection())
      process$wait(2000) # after an interrupt, this lets the run end in the service
      process$interrupt()
      process$wait(5000)
      process$kill()
    }
  )
}

complete_lines <- function(path) {
  bytes <- readBin(path, "raw", file.size(path))
  text <- rawToChar(bytes[seq_len(max(0, which(bytes == as.raw(10))))])
  Encoding(text) <- "UTF-8"
  strsplit(text, "\r?\n")[[1]]
}
