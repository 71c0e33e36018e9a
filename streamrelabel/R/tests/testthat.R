library(testthat)
library(streamrelabel)

test_check("streamrelabel")
