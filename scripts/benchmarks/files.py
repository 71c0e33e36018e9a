"""`relabel` on 200 MB of Stan CSV, beside pandas.read_csv alone.

Both sides are whole processes, imports included. Ours also infers the options, relabels and diagnoses.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import median_seconds, python

MEGABYTES = 200
CHAINS = 4
SAMPLER_COLUMNS = ("lp", "accept_stat", "stepsize", "treedepth", "n_leapfrog", "divergent", "energy")
PANDAS = "import sys, pandas; [pandas.read_csv(path, comment='#') for path in sys.argv[1:]]"
#: K, and the length of a log_lik vector that is diagnosed but carries no label.
MODELS = {"K = 6, 25 columns": (6, 0), "K = 6 and log_lik, 1,025 columns": (6, 1000)}


def rows() -> list[tuple[str, float, float]]:
    """Return each row's name, our seconds and the baseline's."""
    found = []
    for name, (k, observations) in MODELS.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = write_chains(Path(folder), MEGABYTES, k, observations)
            ours, baseline = median_seconds(
                python("-m", "streamrelabel", "relabel", *paths), python("-c", PANDAS, *paths), repeats=3
            )
            found.append((f"relabel, {MEGABYTES} MB of Stan CSV, {name}", ours, baseline))
    return found


def write_chains(folder: Path, megabytes: float, k: int, observations: int) -> list[str]:
    """Write draws whose labels are shuffled at every row, with CmdStan's six significant digits."""
    rng = np.random.default_rng(1)
    lengths = {"w": k, "mu": k, "sigma": k, "log_lik": observations}
    names = [f"{name}__" for name in SAMPLER_COLUMNS]
    names += [f"{name}.{index + 1}" for name, length in lengths.items() for index in range(length)]
    row, count = ",".join(["%.6g"] * len(names)) + "\n", 100_000 // len(names)
    paths = [folder / f"mix_{chain + 1}.csv" for chain in range(CHAINS)]
    for path in paths:
        with path.open("w") as file:
            file.write(f"# stan_version_major = 2\n{','.join(names)}\n")
            while file.tell() < megabytes * 1e6 / CHAINS:
                order = rng.random((count, k)).argsort(axis=1)
                energy = rng.normal(150, 3, (count, 1))
                columns = [
                    *(-energy, rng.random((count, 1)), np.tile([0.499299, 3, 7, 0], (count, 1)), energy + 4),
                    np.take_along_axis(rng.dirichlet(10 + 10 * np.arange(k), count), order, axis=1),
                    rng.normal(3.0 * order, 0.5),
                    rng.lognormal(0.1 * order, 0.2),
                    rng.normal(-2, 0.3, (count, observations)),
                ]
                file.write(row * count % tuple(np.hstack(columns).ravel().tolist()))
    return list(map(str, paths))
