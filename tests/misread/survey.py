"""Write random models in each layout, infer their options from the files, and count the outcomes.

python -m tests.misread.survey FIRST COUNT
"""

import shlex
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import xarray

from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.files import open_draws
from streamrelabel.layout.inference import Undecided
from streamrelabel.workflows.inference import infer_from_source
from tests.misread.lookalikes import random_lookalike
from tests.misread.models import Model, Variable, random_model


def table(model, spell):
    chains, draws = next(iter(model.variables.values())).draws.shape[:2]
    columns = {
        "chain": np.repeat(np.arange(chains) + 1, draws),
        "iteration": np.tile(np.arange(draws) + 1, chains),
    }
    for name, (values, _) in model.variables.items():
        values = values + 1 if values.dtype.kind == "i" and values.ndim > 2 else values
        for index in np.ndindex(values.shape[2:]):
            column = spell(name, [str(each + 1) for each in index]) if index else name
            columns[column] = values[(..., *index)].ravel()
    return pd.DataFrame(columns)


def in_brackets(name, index):
    return f"{name}[{','.join(index)}]"


def saved(frame, path):
    frame.to_csv(path := path.with_suffix(".csv"), index=False, float_format="%.6g")
    return path


def brackets(model, path):
    return saved(table(model, in_brackets), path)


def dots(model, path):
    return saved(table(model, lambda name, index: ".".join([name, *index])), path)


def numbered(model, path):
    """The first index of each real variable is part of its name: mu1, A2[3]."""

    def spell(name, index):
        if model.variables[name].draws.dtype.kind == "i":
            return in_brackets(name, index)
        return in_brackets(name + index[0], index[1:]) if index[1:] else name + index[0]

    return saved(table(model, spell), path)


def long(model, path):
    return saved(table(model, in_brackets).melt(["chain", "iteration"], var_name="Parameter"), path)


def side_by_side(model, path):
    chains = table(model, in_brackets).drop(columns="iteration").groupby("chain")
    frames = [
        rows.drop(columns="chain").reset_index(drop=True).add_prefix(f"chain{n}.") for n, rows in chains
    ]
    return saved(pd.concat(frames, axis=1), path) if len(frames) > 1 else brackets(model, path)


def npz(model, path):
    np.savez(path := path.with_suffix(".npz"), **{name: each.draws for name, each in model.variables.items()})
    return path


def netcdf(model, path):
    """The components' dimension has a name that gives no hint, and every other axis has one of its own."""
    variables = {}
    for name, (values, role) in model.variables.items():
        dims = [f"{name}_axis{axis}" for axis in range(values.ndim - 2)]
        if "k" in (marks := role.split(",")):
            dims[marks.index("k")] = "g"
        variables[name] = (("chain", "draw", *dims), values)
    xarray.Dataset(variables).to_netcdf(path := path.with_suffix(".nc"), group="posterior", engine="h5netcdf")
    return path


LAYOUTS = [brackets, dots, numbered, long, side_by_side, npz, netcdf]


def right_options(model, layout):
    right = set()
    for name, (values, role) in model.variables.items():
        first, *rest = role.split(",")
        if role in ("labels", "complement"):
            right.add((f"--{role}", name))
        elif role != "shared" and layout is not numbered:
            right.add(("-c", f"{name}[{role}]"))
        elif role != "shared":
            marks = ["{k}"] if first == "k" else range(1, values.shape[2] + 1)
            right |= {
                ("-c", in_brackets(f"{name}{mark}", rest) if rest else f"{name}{mark}") for mark in marks
            }
    return right


def options_in(flags):
    words = shlex.split(flags)
    pairs = {(word, after) for word, after in zip(words, [*words[1:], ""], strict=True) if word[0] == "-"}
    pairs = {(flag, "" if value.startswith("-") else value) for flag, value in pairs}
    return {pair for pair in pairs if pair[0] not in ("--label-base", "--match")}


def judge(path, right):
    """Return "right", "questioned" or "silently wrong", and how. `right` is None if no draw may change."""
    try:
        with warnings.catch_warnings(action="ignore", category=StreamWarning):
            inference = infer_from_source(open_draws([path]), {})
    except Undecided as question:
        is_offered = any(options_in(line) == right for line in question.args[0].splitlines()[1:])
        return "questioned", f"asked, {'with' if is_offered else 'without'} the right line"
    if inference.is_guess:
        return ("right", "left alone") if right is None else ("questioned", "left alone, with a note")
    if options_in(inference.flags) == right:
        return "right", "relabelled"
    return (
        ("questioned", "changed, with a doubt") if inference.doubts else ("silently wrong", inference.flags)
    )


def mixture_outcome(seed, folder):
    model, layout = random_model(seed), LAYOUTS[seed % len(LAYOUTS)]
    right = None if model.switching == "never" else right_options(model, layout)
    return "mixture", *judge(layout(model, folder / "draws"), right)


def lookalike_outcome(seed, folder):
    kind, case = random_lookalike(seed)
    layouts = [brackets, dots, npz] + [numbered, long] * (not case.is_spelt)
    variables = {name: Variable(draws, "shared") for name, draws in case.draws.items()}
    path = layouts[seed % len(layouts)](Model(0, variables, ""), folder / "draws")
    return kind, *judge(path, case.right)


def main(first, count):
    """Every other model is a mixture with decoys, and the rest are lookalikes."""
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for number in range(first, first + count):
            survey, seed = (mixture_outcome, lookalike_outcome)[number % 2], number // 2
            kind, outcome, how = survey(seed, Path(folder))
            counts[outcome, how] += 1
            if outcome != "right" and "with the right line" not in how:
                print(f"{kind} {seed}: {outcome}: {how}", flush=True)
    for (outcome, how), number in sorted(counts.items()):
        print(f"{number:5}  {outcome}: {how}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
