"""Runs one Gibbs chain on each Dask worker, until the service says that they have converged.

    streamrelabel serve
    python examples/dask_chains.py

For a real cluster, give Client its scheduler, and Publisher an address that the workers can reach.
"""

import numpy as np
from dask.distributed import Client, LocalCluster

import streamrelabel as sr

STARTS = [[-4.0, 0, 4], [0, 4, -4], [4, 0, -4]]  # each chain has its own labelling
WARMUP, MOST_DRAWS = 100, 1_000_000
SIGMA, PRIOR_SD = 0.7, 5.0


def gibbs(y: np.ndarray, start: list[float], seed: int, publisher: sr.Publisher) -> int:
    """Sample a normal mixture whose spread is known, and return how many draws that took."""
    rng = np.random.default_rng(seed)
    k = len(start)
    w, mu = np.full(k, 1 / k), np.array(start)
    with publisher:
        for count in range(1, MOST_DRAWS + 1):
            log_odds = np.log(w) - ((y[:, None] - mu) / SIGMA) ** 2 / 2
            z = (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)
            sizes, sums = np.bincount(z, minlength=k), np.bincount(z, y, minlength=k)
            variance = 1 / (sizes / SIGMA**2 + 1 / PRIOR_SD**2)
            w, mu = rng.dirichlet(1 + sizes), rng.normal(variance * sums / SIGMA**2, np.sqrt(variance))
            publisher.send({"w": w, "mu": mu}, warmup=count <= WARMUP)
            if publisher.should_stop:
                break
    return count


def main() -> None:
    y = np.random.default_rng(1).normal(np.repeat([-4.0, 0, 4], [300, 500, 700]), SIGMA)
    chains = len(STARTS)
    # A Publisher connects at its first draw, so it can travel to a worker as an argument.
    publishers = [
        sr.Publisher(run="dask", chain=chain, chains=chains, components=["w[k]", "mu[k]"], auto_stop=True)
        for chain in range(chains)
    ]
    # auto_stop waits for every chain, so all must run at once.
    cluster = LocalCluster(n_workers=chains, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        counts = client.gather(client.map(gibbs, [y] * chains, STARTS, range(chains), publishers))

    with sr.Subscriber(run="dask", timeout=60) as subscriber:
        *_, report = subscriber.reports()
    print(f"{report['verdict']} after {counts} draws")
    print(f"R-hat is {report['max_rhat_raw']:.2f} as sampled and {report['max_rhat']:.3f} relabelled")


if __name__ == "__main__":
    main()
