"""Headers that spell their columns in a program's own way, rewritten as ``mu[1]`` and ``lp__``."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping

from streamrelabel import limits
from streamrelabel.formats.read.names import element_name, split_name
from streamrelabel.layout.naming import Coordinate, Naming

_TUPLE = re.compile(r"""\(['"].*\)""")
_TUPLE_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|(?<![\w.])(-?\d{1,18}(?:\.\d+)?)""")
_ARVIZ_GROUP = re.compile(
    r"(warmup_)?(posterior|sample_stats|log_likelihood|log_prior|predictions|permutations"
    r"|(posterior|prior)_predictive|prior|sample_stats_prior)"
)
_TURING = {
    *("n_steps", "is_accept", "acceptance_rate", "log_density", "tree_depth", "step_size", "nom_step_size"),
    *("hamiltonian_energy", "hamiltonian_energy_error", "max_hamiltonian_energy_error", "numerical_error"),
}
_TURING_DENSITIES = {"lp", "logjoint", "logprior", "loglikelihood"}
_WORDS_IN_BRACKETS = re.compile(r"([^\[\]]+?) *\[([^\[\]]*[^\[\]0-9, ][^\[\]]*)\]")
_SERIAL = re.compile(r"Parameter[. _]?[0-9]+[_:][. ]*(.+)")
_MPLUS_BRACKETS = re.compile(r"\[[. ]*([^\[\]]+?)[. ]*\]")


def from_arviz(names: Mapping[int, str]) -> tuple[dict[int, str], Naming]:
    """Read the tuples of ArviZ's `to_dataframe`. Groups other than the draws and their statistics go.

    >>> from_arviz({0: "('posterior', 'mu[0]', 'a')", 1: "('sample_stats', 'lp')", 2: "('prior', 's')"})
    ({0: 'mu[0]', 1: 'lp__'}, {'dims': {'mu': ['mu_dim_0']}, 'coords': {'mu_dim_0': ['a']}})
    """
    plain: dict[int, str] = {}
    dims: dict[str, list[str]] = {}
    coords: dict[str, dict[Coordinate, int]] = defaultdict(dict)
    for column, name in names.items():
        if not _TUPLE.fullmatch(name) or not (items := _tuple_items(name)):
            plain[column] = name
            continue
        group = items.pop(0) if len(items) > 1 and _ARVIZ_GROUP.fullmatch(str(items[0])) else "posterior"
        stem, index = split_name(str(items.pop(0)))
        if group == "sample_stats" and not items:
            plain[column] = f"{stem}__"
        elif group == "posterior":
            dims[stem] = [f"{stem}_dim_{axis}" for axis in range(len(items))]
            axes = [(coords[dim], item) for dim, item in zip(dims[stem], items, strict=True)]
            index = index or tuple(places.get(item, len(places)) for places, item in axes)
            for (places, item), place in zip(axes, index, strict=False):
                places[item] = place
            plain[column] = element_name(stem, index)
    ordered = {dim: sorted(places, key=places.__getitem__) for dim, places in coords.items()}
    return plain, Naming(dims=dims, coords=ordered) if ordered else Naming()


def _tuple_items(name: str) -> list[Coordinate]:
    return [
        (float(number) if "." in number else int(number)) if number else single or double
        for single, double, number in _TUPLE_ITEM.findall(name)
    ]


def from_words(names: Mapping[int, str]) -> tuple[dict[int, str], Naming]:
    """Number the indices that are words, where they fill an array. The words become its coordinates.

    brms's group effects keep their names, under which patterns know them.

    >>> from_words({0: "b[1, age]", 1: "b[1, sex]", 2: "mass[kg]"})[0]
    {0: 'b[1,1]', 1: 'b[1,2]', 2: 'mass[kg]'}
    """
    elements: dict[str, dict[int, tuple[str, ...]]] = defaultdict(dict)
    for column, name in names.items():
        is_possible = len(name) <= limits.NAME_LENGTH and not name.startswith("r_")
        if is_possible and (found := _WORDS_IN_BRACKETS.fullmatch(name)):
            elements[found[1]][column] = tuple(word.strip() for word in found[2].split(","))
    plain, naming, taken = dict(names), Naming(dims={}, coords={}), set(names.values())
    orders: dict[frozenset[str], list[str]] = {}  # axes with the same words have them in one order
    for stem, indices in elements.items():
        distinct = set(indices.values())
        if stem in taken or not 1 < len(distinct) == len(indices) or len(set(map(len, distinct))) > 1:
            continue
        axes = [list(dict.fromkeys(words)) for words in zip(*indices.values(), strict=True)]
        if math.prod(map(len, axes)) != len(indices):
            continue
        axes = [sorted(words, key=int) if all(map(str.isdecimal, words)) else words for words in axes]
        axes = [orders.setdefault(frozenset(words), words) for words in axes]
        base = int(any(words[0] == "1" for words in axes))
        places = [{word: base + place for place, word in enumerate(words)} for words in axes]
        for column, index in indices.items():
            plain[column] = element_name(stem, map(dict.__getitem__, places, index))
        naming["dims"][stem] = [f"{stem}_dim_{axis}" for axis in range(len(axes))]
        naming["coords"].update(zip(naming["dims"][stem], map(list, axes), strict=True))
    return plain, naming if naming["dims"] else Naming()


def from_mplus(names: Mapping[int, str]) -> dict[int, str]:
    """Drop the serial numbers that hide the classes'. Brackets mark a mean, or the logit of a class.

    >>> from_mplus({0: "Parameter.1_%C#1%:.[.Y.]", 1: "Parameter.2_%C#2%:.[.Y.]", 2: "Parameter.3_[.C#1.]"})
    {0: '%C#1%:.MEAN.Y', 1: '%C#2%:.MEAN.Y', 2: 'logit.C#1'}
    """

    def plain(name: str) -> str:
        if len(name) > limits.NAME_LENGTH or not (found := _SERIAL.fullmatch(name)):
            return name
        return _MPLUS_BRACKETS.sub(lambda mean: ("logit." if "#" in mean[1] else "MEAN.") + mean[1], found[1])

    new = {column: plain(name) for column, name in names.items()}
    has_classes = any("#" in name for name in new.values())
    return new if has_classes and len(set(new.values())) == len(set(names.values())) else dict(names)


def from_turing(names: Mapping[int, str]) -> dict[int, str]:
    """Mark the sampler's columns. One such name alone could be the model's, so two are needed.

    >>> from_turing({0: "mu", 1: "lp", 2: "n_steps", 3: "numerical_error"})
    {0: 'mu', 1: 'lp__', 2: 'n_steps__', 3: 'divergent__'}
    """
    found = _TURING.intersection(names.values())
    if len(found) < 2 and "numerical_error" not in found:
        return dict(names)
    marked = {name: f"{name}__" for name in _TURING | _TURING_DENSITIES} | {"numerical_error": "divergent__"}
    if "lp" not in names.values():
        marked["logjoint" if "logjoint" in names.values() else "log_density"] = "lp__"
    return {column: marked.get(name, name) for column, name in names.items()}


def numbered(names: Mapping[int, str], stem: str) -> dict[int, int]:
    """Return the number of each column named like ``z1`` or ``z_1``, if they count from 0 or 1 upwards.

    >>> numbered({0: "V1", 1: "V2", 2: "mu"}, "V"), numbered({0: "z1", 1: "z3"}, "z")
    ({0: 1, 1: 2}, {})
    """
    pattern = re.compile(re.escape(stem) + r"_?([0-9]{1,9})")
    found = {column: int(hit[1]) for column, name in names.items() if (hit := pattern.fullmatch(name))}
    first = min(found.values(), default=0)
    is_a_count = first <= 1 and sorted(found.values()) == list(range(first, first + len(found)))
    is_free = found and all(split_name(name)[0] != stem for name in names.values() if name.startswith(stem))
    return found if is_a_count and is_free else {}
