"""R-hat, effective sample size and quantiles."""
