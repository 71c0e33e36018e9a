"""A compiled Stan model's density, from its own executable, which is run on many points at a time."""

import json
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import stanio

from streamrelabel.asking.density import PROBES, REACH, Density, Unanswered, count, join, take
from streamrelabel.draws import Array, Values

_LOG_LIK = "log_lik"
_MOST_SECONDS = 30  # for one run of the executable
_MOST_CHAINS = 100  # each has a file open


class StanDensity(Density):
    """Without a variable `log_lik`, the whole density stands for the likelihood."""

    label_base, enforces_order = 1, True

    def __init__(self, model: Any, data: Any, rng: np.random.Generator) -> None:
        blocks = model.src_info()
        if not blocks.get("parameters"):
            raise Unanswered("its source cannot be read, or has no parameters")
        self._executable, self._names, self._rng = model.exe_file, list(blocks["parameters"]), rng
        self._is_generated = _LOG_LIK in blocks["generated quantities"]
        self.tells_prior_apart = self._is_generated or _LOG_LIK in blocks["transformed parameters"]
        self._integers = {
            name for name, each in blocks["generated quantities"].items() if each["type"] == "int"
        }
        # Read now, as CmdStanPy's temporary file may be gone by the time that the draws are verified.
        is_path = data is not None and not isinstance(data, Mapping)
        self._data = Path(data).read_text() if is_path else stanio.dump_stan_json(data or {})
        self._data_name = f"data{Path(data).suffix if is_path else '.json'}"
        self.probes = self.typical = self._parameters(self._fixed(PROBES, f"{REACH}"))
        try:
            self.centre = self._parameters(self._fixed(1, "0"))
        except Unanswered:  # the density may have no gradient where the components coincide
            self.centre = {n: each.round(6) for n, each in self._parameters(self._fixed(1, "1e-9")).items()}

    def _likelihood(self, points: Values) -> Array:
        if not self.tells_prior_apart:
            return _despite_rejections(self._total, points)["lp__"].reshape(-1, 1)
        run = self._generated if self._is_generated else self._at
        values = _despite_rejections(lambda some: {_LOG_LIK: run(some)[_LOG_LIK]}, points)[_LOG_LIK]
        return values.reshape(len(values), -1)

    def _prior(self, points: Values) -> dict[str, Array]:
        return _despite_rejections(self._total, points) if self.tells_prior_apart else {}

    def _derived(self, points: Values) -> dict[str, Array]:
        starts = range(0, count(points), _MOST_CHAINS)
        values = join(
            [_despite_rejections(self._at, take(points, slice(n, n + _MOST_CHAINS))) for n in starts]
        )
        return {name: each for name, each in values.items() if name not in self._names and name[-2:] != "__"}

    def _parameters(self, values: Values) -> dict[str, Array]:
        return {name: values[name] for name in self._names if name in values}

    def _total(self, points: Values) -> dict[str, Array]:
        method = ["log_prob", "constrained_params=points.csv", "jacobian=0"]
        return {"lp__": self._run(method, {"points.csv": self._table(points)}, wanted=1)["lp__"]}

    def _generated(self, points: Values) -> dict[str, Array]:
        return self._run(
            ["generate_quantities", "fitted_params=points.csv"], {"points.csv": self._table(points)}
        )

    def _at(self, points: Values) -> dict[str, Array]:
        """Only a chain's first draw has the transformed parameters of a given point."""
        files = {
            f"init_{row + 1}.json": json.dumps({name: each[row].tolist() for name, each in points.items()})
            for row in range(count(points))
        }
        return self._fixed(len(files), "init.json" if len(files) > 1 else "init_1.json", files)

    def _fixed(self, chains: int, init: str, files: Mapping[str, str] | None = None) -> dict[str, Array]:
        method = ["sample", "num_samples=1", "num_warmup=0", "algorithm=fixed_param", f"num_chains={chains}"]
        return self._run([*method, f"init={init}"], files or {}, chains)

    def _table(self, points: Values) -> str:
        """Stan's columns have the first index running fastest."""
        names = [
            ".".join([name, *(str(place + 1) for place in reversed(index))])
            for name in self.centre
            for index in np.ndindex(self.centre[name].shape[:0:-1])
        ]
        rows = np.hstack([points[name].T.reshape(-1, count(points)).T for name in self.centre])
        return "\n".join([",".join(names), *(",".join(map(repr, row)) for row in rows.tolist()), ""])

    def _run(
        self, method: list[str], files: Mapping[str, str], chains: int = 1, wanted: int | None = None
    ) -> dict[str, Array]:
        """Run the executable in a folder of its own. Return the first `wanted` columns, as variables."""
        with tempfile.TemporaryDirectory(prefix="streamrelabel-") as folder:
            for name, text in {**files, self._data_name: self._data}.items():
                Path(folder, name).write_text(text)
            command = [str(Path(self._executable).resolve()), *method, "data", f"file={self._data_name}"]
            command += [
                "random",
                f"seed={self._rng.integers(2**31)}",
                "output",
                "file=out.csv",
                "sig_figs=18",
            ]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=_MOST_SECONDS)
            if done.returncode:
                raise Unanswered(" ".join(done.stderr.split())[:200] or "its executable failed")
            names = [f"out_{chain + 1}.csv" for chain in range(chains)] if chains > 1 else ["out.csv"]
            texts = [Path(folder, name).read_text().splitlines() for name in names]
        tables = [[line for line in lines if line and line[0] != "#"] for lines in texts]
        header = ",".join(tables[0][0].split(",")[:wanted])
        rows = np.array([line.split(",")[:wanted] for table in tables for line in table[1:]], float)
        values = {name: each.extract_reshape(rows) for name, each in stanio.parse_header(header).items()}
        return {name: each.astype(int) if name in self._integers else each for name, each in values.items()}


def _despite_rejections(run: Callable[[Values], dict[str, Array]], points: Values) -> dict[str, Array]:
    """One point that Stan rejects ends the whole run, so the points are then taken one at a time."""
    try:
        return run(points)
    except Unanswered as error:
        cause = error
    rows: list[dict[str, Array] | None] = []
    for row in range(count(points)):
        try:
            rows.append(run(take(points, [row])))
        except Unanswered:
            rows.append(None)
    if not (good := next(filter(None, rows), None)):
        raise cause
    return join([row or {name: np.full(each.shape, np.nan) for name, each in good.items()} for row in rows])
