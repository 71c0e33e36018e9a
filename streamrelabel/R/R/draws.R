# From the objects that users hold to tables (see csv.R), and back.

# Return a fit's draws after warm-up, and anything else as it is.
draws_of <- function(x) {
  if (inherits(x, "brmsfit")) return(draws_of(x$fit))
  if (inherits(x, "stanfit")) {
    loadNamespace("rstan") # for its method of as.array, when the fit was read from a file
    if (!length(draws <- as.array(x))) stop("this fit holds no draws", call. = FALSE)
    return(posterior::as_draws_array(draws))
  }
  if (inherits(x, "CmdStanFit")) return(x$draws())
  if (inherits(x, c("draws", "mcmc.list", "mcmc"))) return(x)
  tryCatch(posterior::as_draws(x), error = function(error) {
    stop(
      "x must be a posterior draws object, a coda mcmc.list, or a cmdstanr, rstan or brms fit, not ",
      class(x)[1], ": ", conditionMessage(error),
      call. = FALSE
    )
  })
}

# Return 1 for each divergent draw of a fit and 0 for the others, chain by chain, or NULL.
divergences_of <- function(x) {
  if (inherits(x, "brmsfit")) return(divergences_of(x$fit))
  # Either call fails for an algorithm that has no divergences.
  tryCatch(
    if (inherits(x, "stanfit")) {
      unlist(lapply(rstan::get_sampler_params(x, inc_warmup = FALSE), function(chain) chain[, "divergent__"]))
    } else if (inherits(x, "CmdStanFit")) {
      posterior::extract_variable(x$sampler_diagnostics(), "divergent__")
    },
    error = function(error) NULL
  )
}

as_table <- function(draws) {
  if (inherits(draws, "mcmc")) draws <- list(draws)
  if (!inherits(draws, "draws")) return(chains_as_table(draws))
  frame <- posterior::as_draws_df(draws)
  columns <- unclass(frame)[c(".chain", ".iteration", posterior::variables(frame))]
  do.call(cbind, lapply(columns, as.double))
}

# Join a list of matrices, one a chain, whose first rows are draw number `done` + 1.
chains_as_table <- function(chains, done = 0) {
  if (is.null(colnames(chains[[1]]))) stop("the draws have no names: give them colnames", call. = FALSE)
  numbered <- function(chain, number) {
    cbind(.chain = number, .iteration = done + seq_len(nrow(chain)), unclass(chain))
  }
  do.call(rbind, unname(Map(numbered, chains, seq_along(chains))))
}

# Return `draws` with the values of `table`, and its own class and attributes.
with_values <- function(draws, table) {
  if (inherits(draws, "mcmc")) return(refilled(draws, table[, colnames(draws)]))
  if (inherits(draws, "mcmc.list")) {
    for (chain in seq_along(draws)) {
      draws[[chain]] <- with_values(draws[[chain]], table[table[, ".chain"] == chain, , drop = FALSE])
    }
    return(draws)
  }
  frame <- posterior::as_draws_df(draws)
  columns <- unclass(frame)
  names <- posterior::variables(frame)
  columns[names] <- Map(function(old, at) refilled(old, table[, at]), columns[names], match(names, colnames(table)))
  class(columns) <- class(frame)
  format <- grep("^draws_", class(draws), value = TRUE)[1]
  getExportedValue("posterior", paste0("as_", format))(columns)
}

# Whole numbers stay integers, unless a variable that is not has moved into their place.
refilled <- function(old, values) {
  if (is.integer(old) && all(values == round(values) & abs(values) < 2^31, na.rm = TRUE)) {
    values <- as.integer(values)
  }
  values <- as.vector(values)
  attributes(values) <- attributes(old)
  values
}
