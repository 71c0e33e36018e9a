"""Record the fixtures of a new format version: python -m tests.compatibility.record FOLDER"""

import json
import os
import shutil
import sqlite3
import sys
import tempfile
import warnings
from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np
import zmq

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from streamrelabel.registry import METHODS
from tests.running import Service
from tests.streams import bare_socket, final_report, plain_sender, publish, switching

MODEL = {"components": ["mu[k]"], "labels": ["z"], "match": ["mu"]}
DATA = {"data": [-10, 0, 10], "mixture": {"mean": "mu"}}


def model_draws(count, seed):
    """Three well-separated means, the allocation of one observation at each, and two bystanders."""
    mu = switching(count, seed)["mu"]
    z = mu.argsort(axis=1).astype(np.int8)
    return {"mu": mu, "z": z, "sd": np.ones(count, np.float32), "step": np.arange(count)}


def as_json(draws):
    def values(draw):
        return {name: f"{value.dtype} {value.tolist()}" for name, value in draw.values.items()}

    return [[d.chain, d.index, d.warmup, d.flagged, d.permutation.tolist(), values(d)] for d in draws]


def record_store(service, folder):
    """A run that was rerun, with a flagged draw and a named chain; and an open run of each method."""
    publish(service.address, "finished", count=5, chains=1)
    for number, chain in enumerate([0, "b"]):
        values = model_draws(20, number)
        values["mu"][7, 1] = np.nan
        with sr.Publisher(service.address, "finished", chain, chains=2, **MODEL) as sender:
            sender.send_many(values, logp=-np.arange(20.0), warmup=np.arange(20) < 5)
    for method in METHODS:
        sender = sr.Publisher(service.address, method, chains=1, method=method, **MODEL, **DATA)
        sender.send_many(model_draws(30, 2), logp=0)
        sender.close(finished=False)
    final_report(service.address, "finished")
    with Connection(service.address) as connection:
        counts = {run["run"]: run["draws"] for run in connection.runs().runs}
    expected = {}
    for run, count in counts.items():
        draws = sr.Subscriber(service.address, run).draws()
        expected[run] = as_json(next(draws) for _ in range(count))
    (folder / "store.json").write_text(json.dumps(expected, separators=(",", ":")) + "\n")
    service.stop()
    with closing(sqlite3.connect(service.store / "store.sqlite3")) as database:
        database.execute("VACUUM INTO ?", [str(folder / "store.sqlite3")])


def record_unsent(address, folder, scratch):
    os.environ["STREAMRELABEL_SPOOL"] = str(scratch)
    sender = sr.Publisher(address, "unsent", chains=1, components="mu[k]")
    sender.send_many({"mu": [[1.0, 20.0], [21.0, 2.0]]})
    sender.close(timeout=0)
    shutil.copy(next(scratch.glob("*.draws")), folder / "unsent.draws")


def record_transcript(service, folder):
    lines = []

    def note(socket, frame):
        lines.append(f"{socket} {frame.hex()}")
        return frame

    def ask(kind, **fields):
        door.send(note("to-door", msgpack.packb({"v": 1, "type": kind, **fields})))
        return msgpack.unpackb(note("from-door", door.recv()))

    records = np.array([[-1, 0, 1, 20], [-2, 0, 21, 2]], "<f8").tobytes()
    model = {"variables": [["mu", "float64", [2]]], "options": {"components": ["mu[k]"], "method": "minvar"}}
    with bare_socket(zmq.DEALER, service.address) as door, plain_sender(service) as send:
        ask("draws", sender="s", offset=0)
        ask("open", sender="s", run="wire", chain=0, chains=2, **model)
        ask("draws", sender="s", offset=0, records=records)
        ask("close", sender="s", offset=2)
        run = {"id": ask("describe", run="wire", request=1)["id"]}
        plain = {"run": "wire", "chain": 1, "index": 0, "values": {"mu": [22, 3]}}
        send(note("to-plain", msgpack.packb(plain)))
        send(note("to-plain", json.dumps(plain | {"index": 1, "logp": "-Inf", "close": True}).encode()))
        final_report(service.address, "wire")
    with bare_socket(zmq.DEALER, service.address) as door:
        ask("replay", **run, seq=0, request=2)
        ask("status", **run, request=3)
        ask("list-runs", request=4)
        ask("stop", **run, request=5)
        ask("delete", **run, request=6)
        ask("describe", run="wire", request=7)
    (folder / "transcript.txt").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.StreamWarning)
    (folder := Path(sys.argv[1])).mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        service = Service(scratch).start()
        record_transcript(service, folder)
        record_store(service, folder)
        record_unsent(service.address, folder, Path(scratch))
