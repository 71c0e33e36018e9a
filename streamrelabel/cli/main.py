"""The `streamrelabel` command. Each subcommand is the module of its name, loaded when it is asked for."""

import _thread
import importlib
import io
import os
import signal
import sys
import threading
import warnings
from typing import Any

import click

from streamrelabel.errors import Error, StreamWarning
from streamrelabel.printable import printable
from streamrelabel.spelling import speak

SECTIONS = {
    "Relabel": ("demo", "serve", "follow", "relabel", "align"),
    "Watch": ("watch", "dashboard", "status", "wait", "stop", "log", "metrics"),
    "Look after runs": ("runs", "export", "delete", "deliver", "keygen"),
}


class Commands(click.Group):
    def main(self, *args: Any, **settings: Any) -> Any:
        # On Windows a file or a pipe gets the system's code page, which lacks most of the world's letters.
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
            sys.stdout.reconfigure(errors="backslashreplace")
        # On Windows click would expand a quoted glob, which `follow` must keep for files to come.
        try:
            return super().main(*args, windows_expand_args=False, **settings)
        finally:
            speak("Python")  # for a program that called the command and goes on

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for names in SECTIONS.values() for name in names]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = getattr(importlib.import_module(f"{__package__}.{cmd_name}"), cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in SECTIONS.items():
            commands = {name: command for name in names if (command := self.get_command(ctx, name))}
            with formatter.section(title):
                formatter.write_dl([(f"{n:9}", c.get_short_help_str(66)) for n, c in commands.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except Error as error:
            raise click.ClickException(printable(str(error), lines=True)) from None
        except KeyboardInterrupt:
            ctx.exit(130)


def _show_plainly(message: Warning | str, category: type[Warning], *where: Any) -> None:
    kind = "Warning" if issubclass(category, StreamWarning) else category.__name__
    # Through print, which a live view or a progress bar makes room for.
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def _interrupt_again(unraisable: Any) -> None:
    """Python swallows an interrupt that lands in a finaliser, of which HDF5 and LLVM have many."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        threading.Timer(0.01, _thread.interrupt_main, [signal.SIGTERM]).start()
    else:
        sys.__unraisablehook__(unraisable)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="streamrelabel")
def main() -> None:
    """Undo label switching in MCMC draws while the chains run, and watch them converge.

    New here? Try `streamrelabel demo`.
    """
    # The R package sets this. A service keeps to flags, since it answers callers of every kind.
    is_for_r = os.environ.get("STREAMRELABEL_CALLER") == "R"
    speak("R" if is_for_r and click.get_current_context().invoked_subcommand != "serve" else "flags")
    warnings.showwarning = _show_plainly  # type: ignore[assignment]
    # A scheduler's notice is taken as Ctrl-C is, so that output is finished and scratch files are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _interrupt_again
