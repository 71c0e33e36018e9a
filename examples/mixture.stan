// A normal mixture with no ordering constraint, so each chain settles on a labelling of its own.
data {
  int<lower=1> N;
  int<lower=2> K;
  vector[N] y;
}
parameters {
  simplex[K] w;
  vector[K] mu;
  real<lower=0> sigma;
}
model {
  mu ~ normal(0, 5);
  sigma ~ normal(0, 1);
  for (n in 1:N) {
    target += log_sum_exp(log(w) - square((y[n] - mu) / sigma) / 2) - log(sigma);
  }
}
