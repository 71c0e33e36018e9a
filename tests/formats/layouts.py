"""One small posterior, laid out as different programs save it."""

import numpy as np
import pandas as pd
import xarray as xr

CHAINS, DRAWS = 2, 40
MEANS = np.array([4.0, -4.0, 0.0])


def posterior(seed=0):
    """Return draws whose labels are shuffled at every draw, and the same draws with rising means."""
    rng = np.random.default_rng(seed)
    shape = (CHAINS, DRAWS, 3)
    truth = {
        "mu": rng.normal(np.sort(MEANS), 0.1, shape),
        "b": rng.normal(np.arange(6.0).reshape(3, 2), 0.1, (*shape, 2)),
        "tau": rng.normal(size=shape[:2]),
    }
    order = rng.permuted(np.broadcast_to(np.arange(3), shape), axis=-1)
    raw = truth | {
        "mu": np.take_along_axis(truth["mu"], order, 2),
        "b": np.take_along_axis(truth["b"], order[..., None], 2),
    }
    return raw, truth


def dataset(values):
    dims = {"mu": ["k"], "b": ["k", "term"], "tau": []}
    coords = {"chain": [1, 2], "draw": 10 * np.arange(1, DRAWS + 1), "k": [1, 2, 3], "term": ["x", "age"]}
    return xr.Dataset({name: (["chain", "draw", *dims[name]], values[name]) for name in dims}, coords)


def wide(values):
    columns = {".chain": np.repeat([1, 2], DRAWS), ".iteration": np.tile(10 * np.arange(1, DRAWS + 1), 2)}
    for name, array in values.items():
        for index in np.ndindex(array.shape[2:]):
            subscript = f"[{','.join(str(each + 1) for each in index)}]" if index else ""
            columns[name + subscript] = array[:, :, *index].ravel()
    return pd.DataFrame(columns)


def ggmcmc(values):
    table = wide(values).melt([".iteration", ".chain"], var_name="Parameter")
    return table.rename(columns={".iteration": "Iteration", ".chain": "Chain"})


def spread_draws(values):
    table = dataset(values).to_dataframe(["k", "term", "chain", "draw"]).reset_index()
    table = table.rename(columns={"chain": ".chain", "draw": ".iteration"})
    return table.assign(**{".draw": (table[".chain"] - 1) * DRAWS + table[".iteration"] // 10})


def gather_draws(values):
    parts = [
        each.to_dataframe(".value").reset_index().assign(**{".variable": name})
        for name, each in dataset(values).items()
    ]
    table = pd.concat(parts).rename(columns={"chain": ".chain", "draw": ".iteration"}).astype({"k": "Int64"})
    return table[["k", "term", ".chain", ".iteration", ".variable", ".value"]]


def xarray_table(values):
    return dataset(values).to_dataframe().reset_index()


def shuffled(values):
    return (
        xarray_table(values)
        .sample(frac=1, random_state=0)
        .sort_values("term", ascending=False, kind="stable")
    )


def side_by_side(values):
    chains = wide(values).drop(columns=".iteration").groupby(".chain")
    parts = [
        each.drop(columns=".chain").add_prefix(f"chain{chain}.").reset_index(drop=True)
        for chain, each in chains
    ]
    return pd.concat(parts, axis=1)


def turing(values):
    table = wide(values).rename(columns=lambda name: name.lstrip(".").replace(",", ", "))
    return table.assign(lp=-1.5, n_steps=7, is_accept="true", numerical_error=table["iteration"] == 30)


LONG = (ggmcmc, spread_draws, gather_draws, xarray_table, shuffled)
TABLES = (wide, side_by_side, turing, *LONG)
