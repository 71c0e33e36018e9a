"""Flags that several commands share."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import click

from streamrelabel.folders import store_folder
from streamrelabel.options import OPTIONS, Option

Command: TypeAlias = Callable[..., Any]
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


def _json_file(context: click.Context, parameter: click.Parameter, path: Path | None) -> Any:
    try:
        return path and json.loads(path.read_bytes())
    except ValueError as error:
        raise click.BadParameter(f"{path} is not JSON: {error}") from None


def _roles(context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise click.BadParameter(f"write ROLE=NAME, such as mean=mu, not {wrong[0]!r}")
    return dict(pair.split("=", 1) for pair in pairs)


def _flag(name: str, option: Option) -> click.Option:
    names = {"components": ["-c", "--components"], "k": ["-k"]}.get(name, ["--" + name.replace("_", "-")])
    settings: dict[str, Any] = {
        "type": option.type,
        "metavar": option.metavar,
        "multiple": option.is_repeatable,
    }
    if option.metavar is None:
        settings = {"is_flag": True}
    elif name == "like":
        settings["type"] = click.Path(path_type=Path)
    elif option.metavar == "FILE":
        settings = {"type": FILE, "callback": _json_file}
    elif option.metavar == "ROLE=NAME":
        settings["callback"] = _roles
    return click.Option(names, help=option.help, **settings)


_RUN_FLAGS = [_flag(name, option) for name, option in OPTIONS.items()]
_RUN_FLAGS.insert(
    list(OPTIONS).index("padded") + 1,
    click.Option(
        ["--padded-by"], metavar="NAME", help="This counts the components present, which come first."
    ),
)


def flag(name: str) -> Callable[[Command], Command]:
    """Add just one of the options."""

    def add(command: Command) -> Command:
        earlier = getattr(command, "__click_params__", [])
        command.__click_params__ = [*earlier, _flag(name, OPTIONS[name])]  # type: ignore[attr-defined]
        return command

    return add


def run_options(command: Command) -> Command:
    """Add Relabeller's and the verdict's options. The command receives those given, as `options`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        values = {name: arguments.pop(name) for name in OPTIONS}
        values["padded"] = arguments.pop("padded_by") or values["padded"]
        given = {name: v for name, v in values.items() if v is not False and v not in (None, (), {})}
        return command(options=given, **arguments)

    # click lists a function's parameters last first.
    gathered.__click_params__ = [*getattr(command, "__click_params__", []), *reversed(_RUN_FLAGS)]  # type: ignore[attr-defined]
    return gathered


def client_options(command: Command) -> Command:
    """Add the service's address and keys. The command receives them as `endpoint`."""

    @click.option(
        "--address",
        metavar="ADDRESS",
        help="The service.  [default: $STREAMRELABEL_ADDRESS, or tcp://127.0.0.1:5570]",
    )
    @click.option("--key", type=FILE, help="Your secret key, for a service that asks for one.")
    @click.option("--server-key", type=FILE, help="That service's public key.")
    @functools.wraps(command)
    def gathered(address: str | None, key: Path | None, server_key: Path | None, **arguments: Any) -> Any:
        from streamrelabel.client.endpoint import Endpoint

        return command(endpoint=Endpoint.of(address, key, server_key), **arguments)

    return gathered


def web_options(port: int) -> Callable[[Command], Command]:
    """Add where a web page listens, given its default port."""
    port_option = click.option(
        "--port",
        type=click.IntRange(0, 65535),
        default=port,
        metavar="PORT",
        help=f"The port to serve on, or 0 for a free one.  [default: {port}]",
    )
    insecure = click.option(
        "--insecure", is_flag=True, help="Go beyond loopback, though there is no password."
    )
    return lambda command: port_option(host_option(insecure(command)))


host_option = click.option(
    "--host", default="127.0.0.1", metavar="IP", help="Where to listen.  [default: 127.0.0.1]"
)
store_option = click.option(
    "--store",
    type=FOLDER,
    default=store_folder,
    help="The store's folder.  [default: $STREAMRELABEL_STORE, or in your data folder]",
)
next_option = click.option(
    "--next",
    "next_run",
    is_flag=True,
    help="If the run of this name has already ended, wait for the next one.",
)
