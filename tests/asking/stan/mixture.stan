// A normal mixture whose priors come with the data, and which has every kind of derived value.
data {
  int<lower=1> N;
  int<lower=2> K;
  vector[N] y;
  vector[K] prior_mean;
  real<lower=0> prior_sd;
}
parameters {
  simplex[K] w;
  vector[K] mu;
  vector<lower=0>[K] tau;
}
transformed parameters {
  vector[K] sigma = inv_sqrt(tau);
  real gap = abs(mu[2] - mu[1]) / sigma[1];
}
model {
  mu ~ normal(prior_mean, prior_sd);
  tau ~ gamma(2, 1);
  for (n in 1:N) {
    vector[K] lps = log(w);
    for (k in 1:K) lps[k] += normal_lpdf(y[n] | mu[k], sigma[k]);
    target += log_sum_exp(lps);
  }
}
generated quantities {
  vector[N] log_lik;
  array[N] int z;
  array[N] real y_rep;
  for (n in 1:N) {
    vector[K] lps = log(w);
    for (k in 1:K) lps[k] += normal_lpdf(y[n] | mu[k], sigma[k]);
    log_lik[n] = log_sum_exp(lps);
    z[n] = categorical_logit_rng(lps);
    int c = categorical_rng(w);
    y_rep[n] = normal_rng(mu[c], sigma[c]);
  }
}
