"""NumPyro models as their users write them, each with the answer that its author would give."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import deterministic, plate, sample

from tests.asking.cases import clusters, register

CASES = {}
case = register(CASES)


@case(components=["w[k]", "mu[k]", "sigma[k]", "variance[k]"], recomputed=["ratio"])
def same_family(rng):
    def model(y):
        w = sample("w", dist.Dirichlet(jnp.ones(3)))
        with plate("cluster", 3):
            mu, sigma = sample("mu", dist.Normal(0, 5)), sample("sigma", dist.HalfNormal(2))
        deterministic("variance", sigma**2)
        deterministic("ratio", sigma[0] / sigma[1])
        with plate("data", len(y)):
            sample("y", dist.MixtureSameFamily(dist.Categorical(w), dist.Normal(mu, sigma)), obs=y)

    return model, {"y": clusters(rng)}


@case(components=["weights[k]", "locs[k]"])
def enumerated(rng):
    def model(y):
        weights = sample("weights", dist.Dirichlet(0.5 * jnp.ones(3)))
        scale = sample("scale", dist.LogNormal(0, 2))
        with plate("components", 3):
            locs = sample("locs", dist.Normal(0, 10))
        with plate("data", len(y)):
            assignment = sample("assignment", dist.Categorical(weights), infer={"enumerate": "parallel"})
            sample("obs", dist.Normal(locs[assignment], scale), obs=y)

    return model, {"y": clusters(rng)}


def forward(log_start, log_moves, log_emissions):
    def step(alpha, parts):
        moves, emission = parts
        return jax.nn.logsumexp(alpha[:, None] + moves, axis=0) + emission, None

    moves = jnp.broadcast_to(log_moves, (len(log_emissions), *log_moves.shape[-2:]))
    return jax.nn.logsumexp(jax.lax.scan(step, log_start, (moves, log_emissions))[0])


@case(components=["A[k,k]", "E[k,:]"])
def hmm_with_square_emissions(rng):
    def model(words):
        A = sample("A", dist.Dirichlet(jnp.ones((3, 3))).to_event(1))
        E = sample("E", dist.Dirichlet(jnp.ones((3, 3))).to_event(1))
        numpyro.factor("words", forward(jnp.zeros(3), jnp.log(A), jnp.log(E).T[words]))

    return model, {"words": rng.choice(3, 60, p=[0.2, 0.3, 0.5])}


@case(components=["beta[k,k,:]", "mu[k]"])
def covariate_transitions(rng):
    def model(x, y):
        beta = sample("beta", dist.Normal().expand([3, 3, 2]).to_event(3))
        mu = sample("mu", dist.Normal(0, 5).expand([3]).to_event(1))
        moves = jax.nn.log_softmax(jnp.einsum("ijp,tp->tij", beta * (1 - jnp.eye(3))[..., None], x), axis=2)
        numpyro.factor("y", forward(jnp.zeros(3), moves, dist.Normal(mu, 0.7).log_prob(y[:, None])))

    return model, {"x": rng.normal(size=(90, 2)), "y": clusters(rng)}


@case(components=["W1[:,k]", "b1[k]", "w2[k]"], signed=["W1", "b1", "w2"])
def network(rng):
    def model(x, y):
        W1 = sample("W1", dist.Normal(jnp.zeros((3, 3)), 1))
        b1, w2 = sample("b1", dist.Normal(jnp.zeros(3), 1)), sample("w2", dist.Normal(jnp.zeros(3), 1))
        precision = sample("precision", dist.Gamma(3, 1))
        sample("y", dist.Normal(jnp.tanh(x @ W1 + b1) @ w2, precision**-0.5), obs=y)

    return model, {"x": rng.normal(size=(40, 3)), "y": rng.normal(size=40)}


@case(components=["U[:,k]", "V[:,k]", "W[:,k]"], signed=[["U", "V"], ["U", "W"]])
def tensor(rng):
    def model(y):
        U, V, W = (sample(name, dist.Normal(jnp.zeros((4, 2)), 1)) for name in "UVW")
        sample("y", dist.Normal(jnp.einsum("ik,jk,lk->ijl", U, V, W), 0.3), obs=y)

    return model, {"y": rng.normal(size=(4, 4, 4))}


@case(components=["Z[:,k]"], signed=["Z"], rotate=True, centred=["Z"])
def latent_space(rng):
    def model(first, second, ties):
        Z, alpha = sample("Z", dist.Normal(jnp.zeros((8, 2)), 2)), sample("alpha", dist.Normal(0, 2))
        sample("y", dist.Bernoulli(logits=alpha - jnp.linalg.norm(Z[first] - Z[second], axis=1)), obs=ties)

    first, second = np.triu_indices(8, 1)
    return model, {"first": first, "second": second, "ties": rng.integers(2, size=len(first))}


@case(components=["amplitude[k]", "frequency[k]", "phase[k]"], angles=["phase"])
def sinusoids(rng):
    def model(t, y):
        with plate("wave", 2):
            amplitude = sample("amplitude", dist.HalfNormal(2))
            frequency = sample("frequency", dist.Uniform(0, 3))
            phase = sample("phase", dist.Uniform(-jnp.pi, jnp.pi))
        sample("y", dist.Normal(jnp.sin(t[:, None] * frequency + phase) @ amplitude, 0.3), obs=y)

    t = np.linspace(0, 10, 80)
    return model, {"t": t, "y": np.sin(t + 3.1) + 2 * np.sin(2.2 * t) + rng.normal(0, 0.3, 80)}


@case(components=["w[k]", "mu[k,:]", "L[k,:,:]", "centre[k]", "spread[k]"])
def correlated_with_hyperpriors(rng):
    def model(y):
        w = sample("w", dist.Dirichlet(jnp.ones(2)))
        with plate("cluster", 2):
            centre, spread = sample("centre", dist.Normal(0, 3)), sample("spread", dist.HalfNormal(2))
            mu = sample("mu", dist.Normal(centre[:, None], spread[:, None]).expand([2, 2]).to_event(1))
            L = sample("L", dist.LKJCholesky(2, 2.0))
        parts = dist.MultivariateNormal(mu, scale_tril=L)
        sample("y", dist.MixtureSameFamily(dist.Categorical(w), parts), obs=y)

    return model, {"y": rng.normal(size=(50, 2))}


@case()
def eight_schools(rng):
    def model(y, sigma):
        mu, tau = sample("mu", dist.Normal(0, 5)), sample("tau", dist.HalfCauchy(5))
        with plate("school", 8):
            theta = deterministic("theta", mu + tau * sample("eta", dist.Normal()))
            sample("y", dist.Normal(theta, sigma), obs=y)

    return model, {"y": rng.normal(8, 10, 8).round(), "sigma": rng.integers(9, 18, 8)}


@case()
def vector_autoregression(rng):
    def model(y):
        A, c = sample("A", dist.Normal(jnp.zeros((3, 3)), 0.5)), sample("c", dist.Normal(jnp.zeros(3), 1))
        L = sample("L", dist.LKJCholesky(3))
        sample("y", dist.MultivariateNormal(c + y[:-1] @ A.T, scale_tril=L), obs=y[1:])

    return model, {"y": rng.normal(size=(30, 3))}


@case()
def observed_markov_chain(rng):
    def model(states):
        with plate("state", 3):
            A, mu = sample("A", dist.Dirichlet(jnp.ones(3))), sample("mu", dist.Normal(0, 3))
        sample("next", dist.Categorical(A[states[:-1]]), obs=states[1:])
        sample("y", dist.Normal(mu[states], 1), obs=states * 1.0)

    return model, {"states": rng.integers(3, size=50)}


# The rest were written after the search was.


@case(components=["topics[k,:]", "shares[:,k]", "alpha[k]"], held_out=True)
def topics(rng):
    def model(counts):
        alpha = sample("alpha", dist.Gamma(jnp.ones(4), 1).to_event(1))
        with plate("topic", 4):
            topics = sample("topics", dist.Dirichlet(jnp.full(12, 0.5)))
        with plate("document", 12):
            shares = sample("shares", dist.Dirichlet(alpha))
            sample("counts", dist.Multinomial(30, shares @ topics), obs=counts)

    return model, {"counts": rng.multinomial(30, rng.dirichlet(np.ones(12), 12))}


@case(components=["rate[k]"], recomputed=["v"], held_out=True)
def dirichlet_process(rng):
    def model(y):
        alpha = sample("alpha", dist.Gamma(1, 1))
        with plate("breaks", 9):
            v = sample("v", dist.Beta(1, alpha))
        with plate("atoms", 10):
            rate = sample("rate", dist.LogNormal(1, 2))
        weights = jnp.pad(v, (0, 1), constant_values=1) * jnp.pad(
            jnp.cumprod(1 - v), (1, 0), constant_values=1
        )
        with plate("data", len(y)):
            sample("y", dist.Poisson(rate[sample("z", dist.Categorical(weights))]), obs=y)

    return model, {"y": rng.poisson(rng.choice([2, 20], 60))}


@case(components=["moves[k,k]", "loc[k]", "scale[k]"], held_out=True)
def enumerated_hidden_markov(rng):
    from numpyro.contrib.control_flow import scan

    def model(y):
        moves = sample("moves", dist.Dirichlet(jnp.ones((2, 2))).to_event(1))
        loc = sample("loc", dist.Normal(0, 5).expand([2]).to_event(1))
        scale = sample("scale", dist.HalfNormal(2).expand([2]).to_event(1))

        def step(before, value):
            state = sample("state", dist.Categorical(moves[before]), infer={"enumerate": "parallel"})
            sample("y", dist.Normal(loc[state], scale[state]), obs=value)
            return state, None

        scan(step, sample("first", dist.Categorical(jnp.full(2, 0.5)), infer={"enumerate": "parallel"}), y)

    return model, {"y": jnp.array(clusters(rng, (-2, 2), 30))}


@case(held_out=True)
def gaussian_process(rng):
    def model(x, y):
        length = sample("length", dist.LogNormal(jnp.zeros(3), 1))
        slope = sample("slope", dist.Normal(jnp.zeros(3), 1))
        size, noise = sample("var_signal", dist.LogNormal()), sample("var_noise", dist.LogNormal())
        distances = jnp.square((x[:, None] - x) / length).sum(axis=2)
        sample(
            "y",
            dist.MultivariateNormal(x @ slope, size * jnp.exp(-distances / 2) + noise * jnp.eye(20)),
            obs=y,
        )

    return model, {"x": rng.normal(size=(20, 3)), "y": rng.normal(size=20)}
