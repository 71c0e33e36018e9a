# Return an array (iteration, chain, variable) of three means and their labels z, switched at every
# draw, and a scalar that belongs to no component.
switched <- function(iterations = 150, chains = 2) {
  set.seed(1)
  one <- function() {
    order <- sample(3)
    c(rnorm(3, c(-5, 0, 5), 0.3)[order], match(c(1, 2, 3, 3), order), rnorm(1))
  }
  draws <- aperm(array(replicate(iterations * chains, one()), c(8, iterations, chains)), c(2, 3, 1))
  dimnames(draws) <- list(NULL, NULL, c(sprintf("mu[%d]", 1:3), sprintf("z[%d]", 1:4), "tau"))
  draws
}

# Return those draws as they were before the switching.
unswitched <- function(draws) {
  for (chain in seq_len(ncol(draws))) {
    draws[, chain, 1:3] <- t(apply(draws[, chain, 1:3], 1, sort))
    draws[, chain, 4:7] <- rep(c(1, 2, 3, 3), each = nrow(draws))
  }
  draws
}

as_mcmc_list <- function(draws) {
  coda::mcmc.list(lapply(seq_len(ncol(draws)), function(chain) coda::mcmc(draws[, chain, ], start = 101, thin = 5)))
}

# Check that each draw holds the same values of these variables, to the last bit.
expect_same_values <- function(result, raw, variables) {
  sorted <- function(draws) unname(apply(unclass(posterior::as_draws_matrix(draws))[, variables], 1, sort))
  expect_identical(sorted(result), sorted(raw))
}

# Return a real JAGS mixture whose three chains each have their own labelling.
jags_mixture <- function() {
  set.seed(1)
  y <- rnorm(90, rep(c(-4, 0, 4), c(20, 30, 40)), 0.7)
  starts <- list(c(-4, 0, 4), c(0, 4, -4), c(4, 0, -4))
  inits <- lapply(1:3, function(chain) {
    z <- apply(abs(outer(y, starts[[chain]], "-")), 1, which.min)
    list(mu = starts[[chain]], z = z, .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain)
  })
  code <- "model {
    for (i in 1:length(y)) { z[i] ~ dcat(w); y[i] ~ dnorm(mu[z[i]], precision) }
    for (k in 1:3) { mu[k] ~ dnorm(0, 0.04) }
    w ~ ddirch(c(1, 1, 1))
    precision ~ dgamma(1, 1)
  }"
  model <- rjags::jags.model(textConnection(code), list(y = y), inits, n.chains = 3, quiet = TRUE)
  update(model, 100, progress.bar = "none")
  model
}
