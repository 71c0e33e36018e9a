# Sampling a JAGS model in short stretches, each of which is streamed. man/relabel_jags.Rd describes it.

live_only <- c("address", "key", "server_key", "auto_stop")
finished_only <- c("refine", "sort", "report")
stretch_seconds <- 0.25

relabel_jags <- function(model, variable.names, n.iter, components = NULL, ..., thin = 1, run = "jags") {
  if (!inherits(model, "jags")) stop("model must come from rjags::jags.model", call. = FALSE)
  if (!isTRUE(thin >= 1 && thin %% 1 == 0 && n.iter >= thin)) {
    stop("thin must be a whole number from 1 to n.iter", call. = FALSE)
  }
  options <- list(components = components, ...)
  folder <- scratch_folder()
  on.exit(unlink(folder, recursive = TRUE))
  live <- c(options[!names(options) %in% finished_only], chains = model$nchain())
  follower <- start_follower(folder, run, as_flags(with_like_written(live, folder), folder))
  on.exit(follower$end(), add = TRUE, after = FALSE)

  stretches <- list()
  tryCatch(
    {
      done <- 0
      size <- 1
      while (done < n.iter %/% thin && !follower$asks_to_stop()) {
        size <- min(size, n.iter %/% thin - done)
        began <- proc.time()[["elapsed"]]
        # An interrupt inside rjags would leave its monitors set.
        suspendInterrupts({
          stretch <- rjags::coda.samples(model, variable.names, size * thin, thin, progress.bar = "none")
          stretches[[length(stretches) + 1]] <- stretch
          follower$send(chains_as_table(stretch, done))
        })
        done <- done + size
        if (proc.time()[["elapsed"]] - began < stretch_seconds) size <- 2 * size
      }
      follower$finish()
    },
    interrupt = function(condition) message("Interrupted: returning the draws so far.")
  )

  draws <- joined(stretches, thin)
  keep_raw <- function(condition) {
    warning("the draws are returned as JAGS gave them: ", conditionMessage(condition), call. = FALSE)
    relabelled(draws, NULL)
  }
  finished <- options[!names(options) %in% live_only]
  tryCatch(
    do.call(relabel, c(list(draws), finished)),
    error = keep_raw,
    interrupt = function(condition) keep_raw(simpleError("relabelling was interrupted"))
  )
}

joined <- function(stretches, thin) {
  if (!length(stretches)) stop("interrupted before the first draw", call. = FALSE)
  coda::mcmc.list(lapply(seq_along(stretches[[1]]), function(chain) {
    rows <- do.call(rbind, lapply(stretches, `[[`, chain))
    coda::mcmc(rows, start = coda::mcpar(stretches[[1]][[chain]])[1], thin = thin)
  }))
}
