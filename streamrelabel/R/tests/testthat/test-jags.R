skip_if_not_installed("rjags")

components <- c("w[k]", "mu[k]")

test_that("streaming gives the draws of coda.samples, relabelled", {
  raw <- rjags::coda.samples(jags_mixture(), c("w", "mu", "z"), 1000, thin = 2, progress.bar = "none")
  said <- capture_messages(
    result <- relabel_jags(jags_mixture(), c("w", "mu", "z"), 1000, components, labels = "z", sort = "mu", thin = 2)
  )
  expect_match(said, "a private one is at", all = FALSE)
  expect_identical(lapply(result$draws, coda::mcpar), lapply(raw, coda::mcpar))
  expect_identical(coda::varnames(result$draws), coda::varnames(raw))
  expect_same_values(result$draws, raw, sprintf("mu[%d]", 1:3))
  for (chain in result$draws) {
    expect_lt(max(abs(colMeans(chain)[sprintf("mu[%d]", 1:3)] - c(-4, 0, 4))), 0.4)
    expect_equal(unname(apply(chain[, c("z[1]", "z[21]", "z[90]")], 2, median)), c(1, 2, 3))
  }
})

test_that("the sampler's draws are returned when relabelling fails", {
  raw <- rjags::coda.samples(jags_mixture(), "mu", 50, progress.bar = "none")
  warned <- capture_warnings(suppressMessages(result <- relabel_jags(jags_mixture(), "mu", 50, "nu[k]")))
  expect_match(warned, "without streaming.*nu", all = FALSE)
  expect_match(warned, "as JAGS gave them.*nu", all = FALSE)
  expect_identical(result$draws, raw)
  expect_output(print(result), "Not relabelled")
})
