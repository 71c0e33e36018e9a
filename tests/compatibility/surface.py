"""Describe as plain data what a user's program can depend on: names, flags, routes and messages."""

import contextlib
import importlib
import inspect
import json
import pkgutil
import re
import subprocess
import urllib.error
import urllib.request

import click
import msgpack
import numpy as np
import zmq
from prometheus_client.parser import text_string_to_metric_families

import streamrelabel as sr
from streamrelabel import samplers
from streamrelabel.cli.main import main
from tests.running import COMMAND, DEADLINE, eventually
from tests.streams import bare_socket, final_report, publish, switching

ADAPTERS = ("blackjax", "emcee", "numpyro", "nutpie", "pymc")
PROTOCOLS = ("__enter__", "__exit__", "__iter__", "__len__", "__getitem__")
ROUTES = ("/", "/?run=web", "/page.css", "/page.js", "/draws.csv?run=web", "/draws.csv?run=absent")


def public_paths():
    """Return the paths that are exported, or that the manual and the examples show."""
    shown = ["streamrelabel.errors.InputError", *(f"streamrelabel.adapters.{a}.stream" for a in ADAPTERS)]
    for each in pkgutil.iter_modules(samplers.__path__, f"{samplers.__name__}."):
        defined = vars(importlib.import_module(each.name)).items()
        shown += [
            f"{each.name}.{name}"
            for name, value in defined
            if getattr(value, "__module__", None) == each.name
            and not name.startswith("_")
            and callable(value)
        ]
    return [f"streamrelabel.{name}" for name in sr.__all__] + shown


def python_object(path):
    module, _, name = path.rpartition(".")
    found = getattr(importlib.import_module(module), name)
    if not inspect.isclass(found):
        return {"calls": {"": parameters(found)}, "members": [], "bases": []}
    bases = [base.__name__ for base in found.__mro__]
    if issubclass(found, Exception):
        return {"calls": {}, "members": [], "bases": bases}
    members = [name for name in dir(found) if not name.startswith("_") or name in PROTOCOLS]
    methods = {name: getattr(found, name) for name in members if not name.startswith("_")}
    # Users receive a Draw or a Block, and never build one.
    calls = {} if found in (sr.Draw, sr.Block) else {"": parameters(found)}
    calls |= {name: parameters(each) for name, each in methods.items() if inspect.isfunction(each)}
    return {"calls": calls, "members": members, "bases": bases}


def parameters(function):
    """Return each parameter's kind and default."""

    def default(value):
        return (
            "required"
            if value is inspect.Parameter.empty
            else "a function"
            if callable(value)
            else repr(value)
        )

    listed = inspect.signature(function).parameters.items()
    return {name: [each.kind.name, default(each.default)] for name, each in listed}


def commands():
    """Return each command's flags by every spelling, and its arguments by position."""
    context = click.Context(main)
    described = {"": _flags(main)}
    return described | {name: _flags(main.get_command(context, name)) for name in main.list_commands(context)}


def _flags(command):
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    spelt = {f"argument {number}": each for number, each in enumerate(arguments, 1)}
    for each in command.params:
        if each not in arguments:
            spelt |= dict.fromkeys(each.opts + each.secondary_opts, each)
    return {
        spelling: {
            "values": 0 if getattr(each, "is_flag", False) else each.nargs,
            "repeats": each.multiple,
            "required": each.required,
            "default": _default(each),
            "environment": each.envvar,
            "choices": list(getattr(each.type, "choices", [])),
        }
        for spelling, each in spelt.items()
    }


def _default(flag):
    """Return click's default or, where the command applies its own, the number that the help states."""
    if type(flag.default) in (int, float, str):
        return flag.default
    stated = re.search(r"\[default: (\d+)\]", getattr(flag, "help", None) or "")
    return stated and int(stated[1])


@contextlib.contextmanager
def _serving(command, service):
    arguments = [*COMMAND, command, "--port=0", f"--address={service.address}"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline())[0]
        finally:
            process.terminate()


def _get(url):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        response = direct.open(url, timeout=DEADLINE)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        kind = response.headers.get_content_subtype()
        return f"{response.status} {kind}", response.read().decode()


def web(service):
    """Return the status and type of each route, and the type and label names of each metric."""
    for chain in range(2):
        publish(service.address, "web", chain, count=400, chains=2)
    final_report(service.address, "web")
    with _serving("dashboard", service) as url:
        routes = {route: _get(url + route)[0] for route in ROUTES}
    with _serving("metrics", service) as url:
        eventually(lambda: 'run="web"' in _get(f"{url}/metrics")[1])
        routes["/metrics"], text = _get(f"{url}/metrics")
    metrics = {
        sample.name: " ".join([family.type, *sorted(sample.labels)])
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    return {"routes": routes, "metrics": metrics}


def messages(service):
    """Send every kind of message with every optional field. Return the form of each kind of answer."""
    forms = {}

    def expect(socket, kind):
        *topic, frame = socket.recv_multipart()
        message = msgpack.unpackb(frame)
        assert message["type"] != "refusal" or kind == "refusal", message
        if "json" in message:
            message["json"] = json.loads(message["json"])
            del message["json"]["history"][:-1]  # an early report may have had too few draws for figures
        forms[" on ".join([message["type"], *(re.sub(r"\d+", "ID", t.decode()) for t in topic)])] = form(
            message
        )
        return message if message["type"] == kind else expect(socket, kind)

    def ask(socket, kind, answer, **fields):
        socket.send(msgpack.packb({"v": 1, "type": kind, **fields}))
        return expect(socket, answer)

    def records(seed):
        mu = switching(200, seed)["mu"]
        mu[9, 0] = np.nan
        z = np.nan_to_num(mu).argsort(1).astype("<i8").view("<f8")
        return np.column_stack([-np.arange(200.0), np.zeros(200), mu, z]).tobytes()

    model = {
        "variables": [["mu", "float64", [3]], ["z", "int64", [3]]],
        "options": {"components": ["mu[k]"], "labels": ["z"], "label_base": 0, "min_ess": 50},
    }
    opening = {"run": "forms", "chains": 2, "length": 200, "resume": False, "first_index": 0, "offset": 0}
    with bare_socket(zmq.DEALER, service.address) as consumer, bare_socket(zmq.SUB) as feed:
        for chain in range(2):
            with bare_socket(zmq.DEALER, service.address) as sampler:
                sender, sent = f"sender {chain}", 200
                ask(sampler, "draws", "reopen", sender=sender, offset=0)
                ask(sampler, "open", "welcome", sender=sender, chain=chain, **opening, **model)
                if chain == 0:
                    run = ask(consumer, "describe", "description", run="forms", request=1)
                    feed.subscribe(b"draws/%d/" % run["id"])
                    feed.subscribe(b"report/%d/" % run["id"])
                    feed.connect(f"tcp://127.0.0.1:{run['feed_port']}")
                ask(sampler, "draws", "notice", sender=sender, offset=0, records=records(chain))
                while not feed.poll(100):  # the feed drops what comes before the subscription
                    ask(sampler, "draws", "ack", sender=sender, offset=sent, records=records(sent))
                    sent += 200
                while not ask(sampler, "close", "ack", sender=sender, offset=sent)["closed"]:
                    pass
        expect(feed, "page")
        expect(feed, "report")
        final_report(service.address, "forms")
        ask(consumer, "replay", "page", id=run["id"], seq=0, request=2)
        ask(consumer, "status", "report", id=run["id"], classification=True, request=3)
        ask(consumer, "list-runs", "runs", request=4)
        ask(consumer, "stop", "done", id=run["id"], request=5)
        ask(consumer, "delete", "done", id=run["id"], request=6)
        ask(consumer, "describe", "refusal", run="forms", request=7)
    del forms["report on report/ID/"]["json"]  # which may have been made at any stage of the run
    return forms


def form(value):
    """Replace each value by the name of its type, and a list by the form of its first item."""
    if isinstance(value, dict):
        return {name: form(item) for name, item in value.items()}
    if isinstance(value, list):
        return [form(item) for item in value[:1]]
    return (
        None
        if value is None
        else {"int": "number", "float": "number"}.get(name := type(value).__name__, name)
    )


def record(service, folder):
    python = {path: python_object(path) for path in public_paths()}
    parts = {"python": python, "commands": commands(), "messages": messages(service), "web": web(service)}
    for name, part in parts.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        (folder / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
