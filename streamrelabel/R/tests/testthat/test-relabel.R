test_that("draws come back in their own form, with the switching undone", {
  skip_if_not_installed("coda")
  raw <- switched()
  for (form in list(posterior::as_draws_array, as_mcmc_list)) {
    result <- relabel(form(raw), "mu[k]", labels = "z", sort = "mu")
    expect_identical(result$draws, form(unswitched(raw)))
  }
  expect_identical(result$report$variables$name, c("mu[1]", "mu[2]", "mu[3]", "tau"))
  expect_equal(result$report$variables$mean[1:3], c(-5, 0, 5), tolerance = 0.02)
  expect_output(print(result), "Worst R-hat .* relabelled.*symmetry is assumed.*mu\\[3\\]")
  expect_identical(posterior::as_draws_df(result), posterior::as_draws_df(result$draws))
})

test_that("every form of draws goes to a table and back unchanged", {
  skip_if_not_installed("coda")
  frame <- posterior::as_draws_df(switched(5))
  frame$`z[1]` <- as.integer(frame$`z[1]`)
  forms <- list(
    frame, frame[-10, ], posterior::weight_draws(frame, 1:10), posterior::as_draws_matrix(frame),
    posterior::as_draws_list(frame), posterior::as_draws_rvars(switched(5)),
    as_mcmc_list(switched(5))[[1]]
  )
  for (draws in forms) expect_identical(with_values(draws, as_table(draws)), draws)
})

test_that("no digit is lost, and odd names and missing values survive", {
  set.seed(2)
  count <- 4000
  bits <- readBin(as.raw(sample(0:255, 8 * count, replace = TRUE)), "double", count)
  special <- c(0.1, 1e22, 1e23, 5e-324, .Machine$double.xmax, 2^53 + 2, 2^70, -Inf, NaN, NA)
  raw <- cbind(rnorm(count, 0), rnorm(count, 50), replace(bits, !is.finite(bits), 1), special, 1 / 3)
  colnames(raw) <- c("mu[1]", "mu[2]", "-any bits", "\u03c3 \"odd\", name", "r_site[A,Intercept]")
  draws <- posterior::as_draws_matrix(raw)
  result <- suppressWarnings(relabel(draws, "mu[k]", monitor = "mu", method = "minvar"))
  expect_identical(result$draws, draws)
})

test_that("options become flags, and arrays become exact JSON", {
  flags <- as_flags(
    list(
      components = c("w[k]", "mu[k]"), sort = "-w", per_chain = TRUE, refine = FALSE, match = NULL, k = 3,
      discard = 1e5, mixture = c(mean = "mu"), pivot = list(mu = c(0.1 + 0.2, 2), A = matrix(1:4, 2))
    ),
    tempdir()
  )
  expect_identical(head(flags, -1), c(
    "--components=w[k]", "--components=mu[k]", "--sort=-w", "--per-chain", "-k", "3", "--discard=100000",
    "--mixture=mean=mu"
  ))
  pivot <- jsonlite::fromJSON(sub("--pivot=", "", tail(flags, 1)))
  expect_identical(pivot, list(mu = c(0.1 + 0.2, 2), A = matrix(1:4, 2)))
})

test_that("chains that disagree raise a warning", {
  raw <- switched(300, 4)
  raw[, 4, "tau"] <- raw[, 4, "tau"] + 20
  expect_warning(relabel(raw, "mu[k]", labels = "z"), "chains-disagree")
})

test_that("errors name their cause", {
  expect_error(relabel(switched(), "nu[k]"), "nu.*mu")
  expect_error(relabel(switched(), "mu[k]", lables = "z"), "--lables.*--labels")
  expect_error(relabel(switched(), "mu[k]", "z"), "by name")
  expect_error(relabel(lm(dist ~ speed, cars)), "brms fit, not lm")
  old <- options(streamrelabel.command = "no-such-streamrelabel")
  on.exit(options(old))
  expect_error(relabel(switched()), "pip install")
})

test_that("angles, groups of signs and a count reach the command", {
  flags <- as_flags(list(signed = list(c("U", "V"), "W"), padded = "Np", scaled = c("U", "V")), tempdir())
  expect_identical(flags, c("--signed=U,V,", "--signed=W,", "--padded-by=Np", "--scaled=U", "--scaled=V"))
  set.seed(3)
  hour <- t(replicate(400, sample(rnorm(2, c(23.8, 9), 0.4) %% 24)))
  colnames(hour) <- c("hour[1]", "hour[2]")
  result <- relabel(posterior::as_draws_matrix(hour), "hour[k]", angles = c(hour = 24), sort = "hour")
  expect_equal(unname(colMeans(result$draws)), c(9, 23.8), tolerance = 0.01)
})
