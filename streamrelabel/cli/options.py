"""Flags that several commands share."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import click

from streamrelabel.folders import store_folder
from streamrelabel.registry import METHODS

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


def _flag(*names: str, help: str, metavar: str | None = None, **settings: Any) -> click.Option:
    return click.Option(names, help=help, metavar=metavar, **settings)


def _names(*names: str, help: str, metavar: str = "NAME") -> click.Option:
    return _flag(*names, help=f"{help} Repeatable.", metavar=metavar, multiple=True)


_RUN_FLAGS = [
    _names(
        "-c", "--components", metavar="PATTERN", help="Component axes: 'mu[k]', 'A[k,k]', 'p{k}', 'p_{a,b}'."
    ),
    _names("--labels", help="A variable whose values are labels; v=l for the label set l."),
    _flag("--label-base", type=int, metavar="0|1", help="What labels count from."),
    _names("--complement", help="K - 1 weights, whose last is implied."),
    _names("--logits", metavar="PATTERN", help="Coefficients against a baseline class: 'gamma[k,:]'."),
    _flag("--baseline", metavar="first|last", help="Which class that is.  [default: first]"),
    _names("--signed", help="A variable that changes sign with its component."),
    _flag("--rotate", is_flag=True, help="The signed variables also rotate. The first is the loadings."),
    _names("--match", help="Let only these variables decide the permutation."),
    _flag("--probabilities", metavar="NAME", help="Classification probabilities, of shape (n, K)."),
    _flag("-k", type=int, metavar="K", help="The number of components, where there are only labels."),
    _flag("--padded", is_flag=True, help="A component whose values are NaN is absent from that draw."),
    _flag("--method", metavar="METHOD", help=f"One of {', '.join(METHODS)}.  [default: robust]"),
    _flag("--pivot", type=FILE, callback=_json_file, help='A fixed pivot in JSON: {"mu": [10, 20, 33]}.'),
    _flag("--data", type=FILE, callback=_json_file, help="A normal mixture's observations, as a JSON list."),
    _flag(
        "--mixture",
        multiple=True,
        metavar="ROLE=NAME",
        callback=_roles,
        help="With --data: which variable is the weight, mean, variance, sd, precision or covariance.",
    ),
    _flag("--per-chain", is_flag=True, help="With minvar: a running mean for each chain."),
    _flag("--discard", type=int, metavar="N", help="Treat each chain's first N draws as warm-up."),
    _flag("--max-rhat", type=float, metavar="R", help="Converged needs R-hat under this.  [default: 1.01]"),
    _flag("--min-ess", type=float, metavar="N", help="Converged needs ESS over this.  [default: 400]"),
    _names("--monitor", help="Judge convergence on these variables alone."),
    _flag("--superchains", type=int, metavar="N", help="Judge many short chains in N groups: nested R-hat."),
    _flag("--auto-stop", is_flag=True, help="Ask the samplers to stop once the run has converged."),
]


def run_options(command: Command) -> Command:
    """Add Relabeller's and the verdict's options. The command receives those given, as `options`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        values = {flag.name: arguments.pop(flag.name) for flag in _RUN_FLAGS if flag.name}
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
