"""The relabellings whose permutations are on record, through the public interface alone."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import softmax

import streamrelabel as sr

POSTERIORS = ("galaxy_k6", "paper_k3", "paper_k5")
NORMAL = ["w[k]", "mu[k]", "var[k]"]
DIMS = {
    name: ("chain", "draw", *axes)
    for name, axes in {"w": "k", "mu": "k", "var": "k", "z": "n", "p": "nk"}.items()
}
SHORT = 300  # draws a chain, in all but each method's plain live case
TURN = 7  # draws that a chain sends before the next has its turn

# For each method, its cases: what each is given beside the components.
EXTRAS = {
    "robust": ["", "labels"],
    "minvar": ["", "labels", "per_chain"],
    "celeux": ["", "labels"],
    "pivot": ["", "pivot"],
    "ecr": ["labels", "probabilities", "data", "labels label_pivot", "data pivot"],
    "cron-west": ["data", "probabilities", "data pivot", "labels", "labels label_pivot"],
    "kmeans": ["", "labels"],
    "stephens": ["data", "probabilities", "probabilities labels"],
    "order": ["match"],
    "membership": ["labels", "probabilities"],
}


class Result(NamedTuple):
    permutation: np.ndarray  # (chains, draws, K)
    flags: np.ndarray  # (chains, draws): 1 if provisional, plus 2 if flagged


def load(reference, name):
    with np.load(reference / "posteriors" / f"{name}.npz") as file:
        return dict(file)


def troubled_stream():
    """Return a posterior of two chains with a warm-up, a drift, a jump, and invalid draws.

    Only integer draws and exact arithmetic make it, so it is the same with any NumPy and processor.
    """
    random = np.random.RandomState(0)

    def noise(*shape):
        return random.randint(-(2**20), 2**20, (*shape, 3)).sum(-1) / 2**20

    step = np.arange(SHORT)[:, None]
    centres = np.array([-4.0, 0, 1.5, 6]) * np.minimum(step + 16, 128) / 128 + 3 * (step >= 200)
    mu = centres + noise(2, SHORT, 4) / 2
    w = np.array([0.125, 0.25, 0.25, 0.375]) + noise(2, SHORT, 4) / 32
    var = 1 + noise(2, SHORT, 4) / 4
    x = np.repeat([-4.0, 0, 1.5, 6], 6) + noise(24)
    z = np.abs(x[:, None] - mu[:, :, None]).argmin(-1)
    order = random.randint(2**30, size=(2, SHORT, 4)).argsort(-1)
    posterior = {
        name: np.take_along_axis(array, order, -1) for name, array in {"w": w, "mu": mu, "var": var}.items()
    }
    posterior["z"] = np.take_along_axis(order.argsort(-1), z, -1)
    posterior["mu"][0, [0, 30, 150], 1] = np.nan
    posterior["mu"][1, 97:103, 2] = np.inf
    posterior["z"][1, 250, 5] = 4
    return posterior | {"x": x, "logp": noise(2, SHORT), "warmup": np.arange(SHORT) < 60}


def prepare(posterior, method, extras, draws):
    """Return a case's variables, each (chains, draws, ...), and its options."""
    given = {
        "labels": {"labels": "z"},
        "probabilities": {"probabilities": "p"},
        "per_chain": {"per_chain": True},
        "data": {"data": posterior["x"]},
        "match": {"match": "mu"},
        "pivot": {"pivot": {name: posterior[name][1, 170] for name in ("w", "mu", "var")}},
        "label_pivot": {"pivot": {"z": posterior["z"][1, 170]}},
    }
    options = {"method": method}
    for extra in extras.split():
        options |= given[extra]
    names = ["w", "mu", "var", *(["z"] if "labels" in options else [])]
    values = {name: posterior[name][:, :draws] for name in names}
    if "probabilities" in options:
        w, mu, var = (values[name][:, :, None] for name in ("w", "mu", "var"))
        values["p"] = softmax(np.log(w / np.sqrt(var)) - (posterior["x"][:, None] - mu) ** 2 / var / 2, -1)
    return values, options


def live(posterior, method, extras, draws=SHORT, turn=TURN):
    values, options = prepare(posterior, method, extras, draws)
    relabeller = sr.Relabeller(NORMAL, **options)
    warmup = posterior.get("warmup", np.zeros(draws, bool))
    blocks = {chain: [] for chain in range(len(values["mu"]))}
    for start in range(0, draws, turn):
        rows = slice(start, min(start + turn, draws))
        for chain, done in blocks.items():
            sent = {name: array[chain, rows] for name, array in values.items()}
            done.append(relabeller.update_many(sent, chain, posterior["logp"][chain, rows], warmup[rows]))
    return Result(
        np.array([np.concatenate([each.permutation for each in done]) for done in blocks.values()]),
        np.array([np.concatenate([_flags(each) for each in done]) for done in blocks.values()]),
    )


def whole(posterior, method, extras):
    """Relabel live, each chain in full before the next begins."""
    draws = posterior["mu"].shape[1]
    return live(posterior, method, extras, draws, turn=draws)


def refined(posterior, method, extras):
    values, options = prepare(posterior, method, extras, SHORT)
    warmup = int(posterior.get("warmup", np.zeros(1)).sum())
    stages = {"warmup_": slice(warmup), "": slice(warmup, SHORT)} if warmup else {"": slice(SHORT)}
    groups = {}
    for prefix, rows in stages.items():
        groups[f"{prefix}posterior"] = xr.Dataset(
            {name: (DIMS[name], array[:, rows]) for name, array in values.items()}
        )
        groups[f"{prefix}sample_stats"] = xr.Dataset({"lp": (("chain", "draw"), posterior["logp"][:, rows])})
    tree = sr.relabel(xr.DataTree.from_dict(groups), NORMAL, refine=True, **options)
    parts = [tree[f"{prefix}permutations"] for prefix in stages]
    return Result(
        np.concatenate([each["permutation"].values for each in parts], axis=1),
        np.concatenate([_flags(each) for each in parts], axis=1),
    )


def _flags(draws):
    return np.asarray(draws.provisional, np.int8) + 2 * np.asarray(draws.flagged, np.int8)


def cases(method):
    """Yield the name of each of a method's cases, the function that runs it, and its extras."""
    for extras in EXTRAS[method]:
        for how in (live,) if "data" in extras else (live, refined):
            yield " ".join([method, how.__name__, *extras.split()]), how, extras
    yield f"{method} whole", whole, EXTRAS[method][0]


def record(reference, folder):
    posteriors = {name: load(reference, name) for name in POSTERIORS} | {"troubled": troubled_stream()}
    for name, posterior in posteriors.items():
        arrays = {
            case: np.dstack(how(posterior, method, extras)).astype(np.int8)
            for method in EXTRAS
            for case, how, extras in cases(method)
        }
        np.savez_compressed(folder / f"permutations_{name}.npz", **arrays)
