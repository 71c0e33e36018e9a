test_that("a brms fit is relabelled with no options, under its own names", {
  skip_if_not_installed("rstan")
  fit <- readRDS(test_path("brmsfit.rds"))
  expect_message(result <- relabel(fit), "Inferred options")
  raw <- draws_of(fit$fit)
  expect_identical(dimnames(result$draws), dimnames(raw))
  expect_same_values(result$draws, raw, c("b_mu1_x", "b_mu2_x"))
  expect_gt(result$report$max_rhat_raw, 1.5)
  means <- colMeans(posterior::as_draws_matrix(result))
  first <- c("b_mu1_Intercept", "b_mu1_x", "sigma1", "theta1")
  expect_lt(max(abs(means[first] - c(-3, 0.8, 0.6, 45 / 120))), 0.25)
  expect_lt(max(posterior::summarise_draws(result$draws, "rhat")$rhat), 1.02)
})

test_that("an rstan fit's divergences reach the report", {
  skip_if_not_installed("rstan")
  fit <- readRDS(test_path("brmsfit.rds"))$fit
  attr(fit@sim$samples[[2]], "sampler_params")$divergent__[1:7] <- 1
  result <- suppressMessages(relabel(fit))
  expect_equal(result$report$chains$divergences, c(0, 7))
})

test_that("CmdStan's draws are relabelled through the methods of a cmdstanr fit", {
  files <- Sys.glob(file.path(Sys.getenv("CMDSTAN_K3"), "mix_*.csv"))
  skip_if(!length(files), "CMDSTAN_K3 does not name the folder of reference CmdStan output")
  chains <- lapply(files, function(file) as.list(read.csv(file, comment.char = "#")))
  all <- posterior::as_draws_array(posterior::as_draws_list(chains))
  posterior::variables(all) <- sub("\\.([0-9]+)$", "[\\1]", posterior::variables(all))
  raw <- posterior::subset_draws(all, c("lp__", "w", "mu", "sigma"))
  # cmdstanr is not on CRAN, so this stands in for its fit.
  fit <- structure(
    list(draws = function() raw, sampler_diagnostics = function() posterior::subset_draws(all, "divergent__")),
    class = c("CmdStanMCMC", "CmdStanFit")
  )
  result <- relabel(fit, c("w[k]", "mu[k]", "sigma[k]"))
  expect_identical(dimnames(result$draws), dimnames(raw))
  expect_same_values(result$draws, raw, sprintf("mu[%d]", 1:3))
  expect_gt(posterior::rhat(raw[, , "mu[1]", drop = TRUE]), 1.5)
  expect_lt(max(posterior::summarise_draws(result$draws, "rhat")$rhat), 1.01)
})
