data {
  int<lower=1> N;
  int<lower=2> K;
  vector[N] y;
}
parameters {
  simplex[K] rho;
  array[K] simplex[K] A;
  vector[K] mu;
  real<lower=0> sigma;
}
transformed parameters {
  matrix[K, K] Gamma;
  matrix[K, N] log_omega;
  for (k in 1:K) {
    Gamma[k] = A[k]';
    for (n in 1:N) log_omega[k, n] = normal_lpdf(y[n] | mu[k], sigma);
  }
}
model {
  mu ~ normal(0, 5);
  sigma ~ normal(0, 1);
  target += hmm_marginal(log_omega, Gamma, rho);
}
generated quantities {
  matrix[K, N] prob = hmm_hidden_state_prob(log_omega, Gamma, rho);
  array[N] int state = hmm_latent_rng(log_omega, Gamma, rho);
}
