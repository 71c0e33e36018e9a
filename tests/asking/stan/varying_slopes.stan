data {
  int N;
  int J;
  array[N] int group;
  vector[N] x;
  vector[N] y;
}
parameters {
  vector[2] gamma;
  vector<lower=0>[2] tau;
  cholesky_factor_corr[2] L;
  matrix[2, J] z;
  real<lower=0> sigma;
}
transformed parameters {
  matrix[2, J] beta = rep_matrix(gamma, J) + diag_pre_multiply(tau, L) * z;
}
model {
  to_vector(z) ~ std_normal();
  gamma ~ normal(0, 5);
  tau ~ exponential(1);
  L ~ lkj_corr_cholesky(2);
  y ~ normal(beta[1, group]' + beta[2, group]' .* x, sigma);
}
