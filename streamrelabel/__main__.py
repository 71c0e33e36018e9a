"""The command as a process of its own: `streamrelabel`, or `python -m streamrelabel`."""

import gc

from streamrelabel.cli.main import main
from streamrelabel.heap import keep_freed_memory


def run() -> None:
    keep_freed_memory()
    try:
        main(prog_name="streamrelabel")
    finally:
        gc.freeze()  # or the interpreter would end by searching all of Numba and SciPy for cycles


if __name__ == "__main__":
    run()
