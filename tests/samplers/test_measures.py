import numpy as np
import pytest
from scipy import integrate, stats

from streamrelabel.samplers import measures


def mixture(w, mu, var):
    return {"w": np.array(w), "mu": np.array(mu), "var": np.array(var)}


def test_mixture_kl_matches_adaptive_quadrature():
    p, q = mixture([0.3, 0.7], [-2, 1], [0.05, 2]), mixture([0.5, 0.2, 0.3], [-1, 0, 3], [1, 0.3, 4])

    def integrand(x):
        at_p, at_q = (each["w"] @ stats.norm.pdf(x, each["mu"], np.sqrt(each["var"])) for each in (p, q))
        return at_p * np.log(at_p / at_q)

    assert measures.mixture_kl(p, q) == pytest.approx(integrate.quad(integrand, -15, 15, points=[-2])[0])


def test_mixture_kl_is_finite_where_the_densities_underflow():
    assert measures.mixture_kl(mixture([1], [0], [1]), mixture([1], [100], [1])) == pytest.approx(100**2 / 2)


def test_image_kl_matches_a_simulation():
    truth = {"mu": np.array([[0, 1], [3, 3]]), "cov": np.array([[[1, 0.5], [0.5, 1]], np.eye(2)])}
    estimate = {"mu": truth["mu"] + np.array([0.5, -0.2]), "cov": truth["cov"][::-1] * 1.5}
    simulated = 0
    for j, voxels in enumerate([3, 1]):
        p, q = (stats.multivariate_normal(each["mu"][j], each["cov"][j]) for each in (truth, estimate))
        x = p.rvs(200_000, random_state=0)
        simulated += voxels * np.mean(p.logpdf(x) - q.logpdf(x))
    kl = measures.image_kl(truth | {"z": np.array([0, 1, 0, 0])}, estimate)
    assert kl == pytest.approx(simulated, rel=0.02)


def test_the_papers_matrix_gives_the_papers_rate():
    true, classified = np.repeat([0, 1, 2], [10, 65, 25]), np.repeat([0, 1, 2, 1, 2], [10, 40, 25, 6, 19])
    matrix = measures.misclassification_matrix(true, classified, 3)
    assert matrix.tolist() == [[10, 0, 0], [0, 40, 25], [0, 6, 19]]
    assert measures.misclassification_rate(matrix) == pytest.approx(0.31)


def test_total_variance_adds_up_every_scalar():
    draws = {"a": np.array([0.0, 2.0]), "b": np.array([[1.0, 5.0], [5.0, 5.0]])}
    assert measures.total_variance(draws) == 2 + 8 + 0
    assert np.isnan(measures.total_variance({"a": np.array([1.0])}))
