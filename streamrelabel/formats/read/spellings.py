"""Headers that spell their columns in a program's own way, rewritten as ``mu[1]`` and ``lp__``."""

import re
from collections import defaultdict
from collections.abc import Mapping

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
    return found if is_a_count and all(split_name(name)[0] != stem for name in names.values()) else {}
