data {
  int N;
  int D;
  int K;
  array[N] vector[D] y;
}
parameters {
  simplex[K] theta;
  array[K] vector[D] mu;
  array[K] cholesky_factor_corr[D] L;
  array[K] vector<lower=0>[D] sigma;
}
model {
  for (k in 1:K) {
    mu[k] ~ normal(0, 3);
    L[k] ~ lkj_corr_cholesky(4);
    sigma[k] ~ exponential(1);
  }
  for (n in 1:N) {
    vector[K] ps = log(theta);
    for (k in 1:K) ps[k] += multi_normal_cholesky_lpdf(y[n] | mu[k], diag_pre_multiply(sigma[k], L[k]));
    target += log_sum_exp(ps);
  }
}
generated quantities {
  array[K] matrix[D, D] Omega;
  for (k in 1:K) Omega[k] = multiply_lower_tri_self_transpose(L[k]);
}
