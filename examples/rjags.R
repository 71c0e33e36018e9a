# Samples a JAGS mixture until its relabelled chains have converged.
#
#   R CMD INSTALL streamrelabel/R
#   Rscript examples/rjags.R
#
# While `streamrelabel serve` runs, the dashboard and the other commands also see the run, as "rjags".

library(streamrelabel)

set.seed(1)
y <- rnorm(150, rep(c(-4, 0, 4), c(30, 50, 70)), 0.7)
starts <- list(c(-4, 0, 4), c(0, 4, -4), c(4, 0, -4)) # each chain has its own labelling
inits <- lapply(seq_along(starts), function(chain) {
  list(mu = starts[[chain]], z = apply(abs(outer(y, starts[[chain]], "-")), 1, which.min),
       .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain)
})
model <- rjags::jags.model(textConnection("model {
  for (i in 1:length(y)) {
    z[i] ~ dcat(w)
    y[i] ~ dnorm(mu[z[i]], precision)
  }
  for (k in 1:3) { mu[k] ~ dnorm(0, 0.04) }
  w ~ ddirch(c(1, 1, 1))
  precision ~ dgamma(1, 1)
}"), data = list(y = y), inits = inits, n.chains = length(inits), quiet = TRUE)
update(model, 100, progress.bar = "none")

result <- relabel_jags(model, c("w", "mu", "precision", "z"), n.iter = 1e6, thin = 10,
                       components = c("w[k]", "mu[k]"), labels = "z", sort = "mu",
                       auto_stop = TRUE, run = "rjags")
print(result)
