# Makes brmsfit.rds, a real fit whose two chains have opposite labels. It is kept as a file
# because compiling the model takes longer than all the tests.

library(brms)

set.seed(1)
group <- rep(1:2, c(45, 75))
data <- data.frame(x = rnorm(120))
data$y <- rnorm(120, c(-3, 3)[group] + c(0.8, -0.5)[group] * data$x, c(0.6, 1)[group])
start <- function(first) list(Intercept_mu1 = first, Intercept_mu2 = -first, sigma1 = 1, sigma2 = 1)
fit <- brm(
  y ~ x, data, mixture(gaussian, gaussian, order = "none"),
  prior = prior(normal(0, 5), Intercept, dpar = mu1) + prior(normal(0, 5), Intercept, dpar = mu2),
  chains = 2, iter = 1000, seed = 1, init = list(start(-3), start(3)), save_warmup = FALSE, refresh = 0
)

# Leave out the compiled model, and all that would need brms to load.
fit$fit@stanmodel <- new("stanmodel")
fit$fit@.MISC <- new.env(parent = emptyenv())
saveRDS(structure(fit["fit"], class = class(fit)), "brmsfit.rds", compress = "xz")
