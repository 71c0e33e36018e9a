"""Telling the user why a first run is slow. It does not import Numba, so a service's parent can use it."""

import functools
import logging

COMPILING = "streamrelabel is compiling, which only a first run has to wait for"


@functools.cache
def announce_compiling() -> None:
    """Log the notice, once in a process. It goes to standard error unless logging has been set up."""
    logging.getLogger("streamrelabel").warning(COMPILING)
