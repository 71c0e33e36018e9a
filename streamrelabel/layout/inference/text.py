"""Options as text to paste."""

import math
import os
import shlex
from collections.abc import Mapping

_FLAGS = {"components": "-c", "k": "-k"}


def as_flags(options: Mapping[str, object]) -> str:
    """Write options as they would be typed on a command line.

    >>> print(as_flags({"components": ["mu[k]"], "labels": {"z": "k"}, "label_base": 1}))
    -c 'mu[k]' --labels z=k --label-base 1
    >>> print(as_flags({"signed": [["U", "V"], ["W"]], "angles": {"hour": 24}, "padded": "Np"}))
    --signed U,V --signed W, --angles hour=24 --padded-by Np
    """
    words = []
    for name, given in options.items():
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        if name == "padded" and isinstance(given, str):
            flag = "--padded-by"
        elif name == "angles" and isinstance(given, Mapping):
            given = [key if period == math.tau else f"{key}={period:.15g}" for key, period in given.items()]
        elif isinstance(given, Mapping):
            given = [f"{key}={value}" for key, value in given.items()]
        for value in given if isinstance(given, list | tuple) else [given]:
            if isinstance(value, list | tuple):  # a group of signs, which its comma marks as one
                value = ",".join(value) + "," * (len(value) == 1)
            words += [flag] if value is True else [flag, _quoted(str(value))]
    return " ".join(words)


def _quoted(word: str) -> str:
    """Windows's cmd knows only double quotes."""
    quoted = shlex.quote(word)
    return f'"{word}"' if os.name == "nt" and quoted != word else quoted


def as_keywords(options: Mapping[str, object]) -> str:
    """Write options as the keyword arguments of a Python call.

    >>> print(as_keywords({"components": ["mu[k]"], "label_base": 1}))
    components=['mu[k]'], label_base=1
    """
    return ", ".join(f"{name}={value!r}" for name, value in options.items())
