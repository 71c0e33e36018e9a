test_that("a result gives its components, its clusters and a figure", {
  result <- relabel(posterior::as_draws_array(switched()), "mu[k]", labels = "z", sort = "-mu")
  table <- summary(result)
  expect_identical(rownames(table), c("1", "2", "3"))
  expect_equal(table$mu, c(5, 0, -5), tolerance = 0.02)
  expect_equal(table$size, c(2, 1, 1))
  expect_output(print(result), "component +mu +size +rhat")

  found <- clusters(result)
  expect_identical(found$cluster, c(3L, 2L, 1L, 1L))
  expect_equal(unname(found$probability), diag(3)[found$cluster, ])
  expect_equal(attr(found, "ball_radius"), 0)

  grDevices::pdf(path <- tempfile(), compress = FALSE, useKerning = FALSE)
  plot(result)
  grDevices::dev.off()
  expect_true(any(grepl("(Memberships)", readLines(path), fixed = TRUE, useBytes = TRUE)))

  again <- suppressMessages(relabel(switched(100), "mu[k]", labels = "z", like = result))
  expect_equal(summary(again)$mu, c(5, 0, -5), tolerance = 0.02)
})
