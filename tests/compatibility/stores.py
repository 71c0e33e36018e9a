"""Runs of every method with a known truth, and the stores and spool file that hold their beginnings."""

import json
import os
import shutil
import zipfile
from itertools import islice

import numpy as np

import streamrelabel as sr
from tests.compatibility.record import as_json
from tests.running import DEADLINE, run_cli

CHAINS = (0, "b")
DRAWS = 300
WARMUP = 20
#: How many draws of each chain the stores hold. The killed one's checkpoints date from the stop before.
STORED = {"stopped": 70, "killed": 100}

_CLASSES = np.repeat([0, 1, 2], [2, 3, 4])
_CENTRES = np.array([-10.0, 0, 10])
_NORMAL = {"components": ["w[k]", "mu[k]"], "labels": "z"}
_DATA = {"data": _CENTRES[_CLASSES], "mixture": {"weight": "w", "mean": "mu"}}
_METHODS = ("robust", "minvar", "celeux", "pivot", "ecr", "cron-west", "kmeans", "stephens", "order")
RUNS = {method: _NORMAL | _DATA | {"method": method} for method in _METHODS} | {
    "order": _NORMAL | {"method": "order", "match": "mu"},
    "blocks": {"components": ["w[k]", "A[k,k]"], "labels": "z"},
    "labels-alone": {"labels": "z", "k": 3},
    "per-chain": _NORMAL | {"method": "minvar", "per_chain": True},
    "given-pivot": {"components": "mu[k]", "method": "pivot", "pivot": {"mu": [10, -10, 0]}},
    "in-warmup": _NORMAL,
    # A run's seed is its place here, so each release's new runs go last.
    "membership": {"labels": "z", "k": 3, "method": "membership"},
    "two-sets": {"components": ["w[k]", "mu[k]", "nu[l]"], "labels": "z"},
    "padded": _NORMAL | {"padded": True},
    "logits": {"components": "mu[k]", "logits": "gamma[k]"},
    "signed": {"components": ["w[k]", "mu[k]", "L[:,k]"], "signed": "L"},
}
SPOOLED = RUNS["given-pivot"] | {"discard": 5, "min_ess": 50}


def chain_draws(run, chain):
    """Return a whole chain, switched at every draw, and which true component each of its slots holds.

    RandomState gives the same numbers in every NumPy. They are rounded so that the fixtures are small.
    """
    random = np.random.RandomState([list(RUNS).index(run), CHAINS.index(chain)])
    source = random.rand(DRAWS, 3).argsort(1)

    def around(truth, sd):
        return np.round(256 * (truth + sd * random.randn(*truth.shape))) / 256

    links = np.array([[0.8, 0.1, 0.3], [0.1, 0.5, 0.1], [0.2, 0.1, 0.2]])
    values = {
        "w": around(np.array([0.2, 0.3, 0.5])[source], 0.02),
        "mu": around(_CENTRES[source], 0.5),
        "A": around(links[source[:, :, None], source[:, None, :]], 0.02),
        "z": source.argsort(1)[:, _CLASSES].astype(np.int8),
        "sd": np.ones(DRAWS, np.float32),
    }
    if run == "two-sets":
        values["nu"] = around(np.array([0.0, 9])[random.rand(DRAWS, 2).argsort(1)], 0.5)
    elif run == "logits":
        values["gamma"] = around(source[:, 1:] - source[:, :1], 0.02)
    elif run == "signed":
        loadings = (1 + np.eye(3))[:, source].swapaxes(0, 1)
        values["L"] = around(loadings * random.choice([-1, 1], (DRAWS, 1, 3)), 0.05)
    elif run == "padded":  # the heaviest component is absent from every third draw
        absent = (source == 2) & (np.arange(DRAWS) % 3 == 2)[:, None]
        values["mu"][absent], values["w"][absent] = np.nan, np.nan
        values["z"] = np.where(np.take_along_axis(absent, values["z"], 1), values["z"][:, :1], values["z"])
    unused = {"blocks": ["mu"], "labels-alone": ["w", "mu", "A"], "membership": ["w", "mu", "A"]}
    unused = unused.get(run, ["A"] if "labels" in RUNS[run] or run == "given-pivot" else ["A", "z"])
    return {name: array for name, array in values.items() if name not in unused}, source


def send(address, run, start, stop):
    """Send these draws of each chain, as a sampler would that has been restarted if `start` is not 0."""
    index = np.arange(start, stop)
    warmup = index < (150 if run == "in-warmup" else WARMUP)
    for chain in CHAINS:
        values = {name: array[index] for name, array in chain_draws(run, chain)[0].items()}
        publisher = sr.Publisher(address, run, chain, chains=2, resume=start > 0, **RUNS[run])
        publisher.send_many(values, logp=-(index % 7.0), warmup=warmup)
        publisher.close(finished=stop == DRAWS)


def published(address, run, count):
    with sr.Subscriber(address, run, timeout=DEADLINE) as subscriber:
        return as_json(islice(subscriber.draws(), len(CHAINS) * count))


def record(service, folder):
    """Archive the store's folder after a stop and after a kill, with what it published and exports."""
    start = 0
    for name, count in STORED.items():
        service.start()
        for run in RUNS:
            send(service.address, run, start, count)
        draws = {run: published(service.address, run, count) for run in RUNS}
        service.kill() if name == "killed" else service.stop()
        with zipfile.ZipFile(folder / f"{name}.zip", "w", zipfile.ZIP_LZMA) as archive:
            for path in sorted(service.store.rglob("*")):
                archive.write(path, path.relative_to(service.store.parent))
            archive.writestr("published.json", json.dumps(draws))
            copy = shutil.copytree(service.store, service.store.with_name(name))
            for run in RUNS:
                run_cli("export", run, "--store", copy, "--out", copy / f"{run}.csv").check_returncode()
                archive.write(copy / f"{run}.csv", f"exports/{run}.csv")
        start = count

    os.environ["STREAMRELABEL_SPOOL"] = str(spool := service.store.with_name("spool"))
    publisher = sr.Publisher(service.address, "spooled", "b", chains=1, length=30, **SPOOLED)
    values = {name: array[:30] for name, array in chain_draws("given-pivot", "b")[0].items()}
    publisher.send_many(values, -np.arange(30.0), np.arange(30) < 10, diverging=np.arange(30) == 12)
    publisher.close(timeout=0)
    shutil.copy(next(spool.glob("*.draws")), folder / "spooled.draws")
