"""`relabel` on 200 MB of Stan CSV, beside pandas.read_csv alone, and on NetCDF files of many variables.

Both sides are whole processes, imports included. Ours also infers the options, relabels and diagnoses.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.timing import Work, median_seconds, python
from streamrelabel.formats.write.tree import write_tree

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


def many_variables() -> Iterator[tuple[str, float, float]]:
    """Yield the seconds to relabel and write a NetCDF file of 1,000 variables, and one of 100."""

    def relabelling(path: Path, count: int, shape: tuple[int, ...]) -> Work:
        rng, leading = np.random.default_rng(1), ("chain", "draw")
        variables = {"mu": ((*leading, "k"), rng.normal(5.0 * rng.random((CHAINS, 50, 3)).argsort(), 0.5))}
        for number in range(1, count):
            dims = [f"x{number}_dim_{axis}" for axis in range(len(shape))]
            variables[f"x{number}"] = (*leading, *dims), rng.normal(size=(CHAINS, 50, *shape))
        posterior = xr.Dataset(variables)
        coords = {dim: np.arange(length) for dim, length in posterior.sizes.items()}
        write_tree(path, xr.DataTree.from_dict({"posterior": posterior.assign_coords(coords)}))
        return python("-m", "streamrelabel", "relabel", str(path), "--out", f"{path}.out.nc")

    for name, shape in {"scalars": (), "vectors, each with its own coordinate": (2,)}.items():
        with tempfile.TemporaryDirectory() as folder:
            works = [relabelling(Path(folder, f"{count}.nc"), count, shape) for count in (1000, 100)]
            yield f"relabel, 1,000 and 100 {name}", *median_seconds(*works, repeats=1)


def write_chains(folder: Path, megabytes: float, k: int, observations: int) -> list[str]:
    """Write draws whose labels are shuffled at every row, with CmdStan's six significant digits."""
    rng = np.random.default_rng(1)
    lengths = {"w": k, "mu": k, "sigma": k, "log_lik": observations}
    names = [f"{name}__" for name in SAMPLER_COLUMNS]
    names += [f"{name}.{index + 1}" for name, length in lengths.items() for index in range(length)]
    row, count = ",".join(["%.6g"] * len(names)) + "\n", min(1000, 100_000 // len(names))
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
