"""`align`: one order of components for finished runs that are a matrix each."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamrelabel import limits
from streamrelabel.clustering.runs import THRESHOLD, Mode, align_runs
from streamrelabel.draws import Array
from streamrelabel.errors import InputError, import_extra
from streamrelabel.formats.read.finding import in_order, without_globs
from streamrelabel.formats.read.matrices import MatrixFile, read_matrices
from streamrelabel.formats.write.whole import write_whole
from streamrelabel.option_checks import number_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE, PICTURE = "alignment.csv", "alignment.png"
_MOST_COLUMNS = 16_000  # of all the runs of one K, whose products then take 2 GB
_MOST_DRAWN = 40  # modes
_LISTED = 3


class Alignment(list[Any]):
    """The aligned matrices, in the order given. It prints its modes.

    Attributes:
        permutations: each run's order of columns: ``aligned == matrix[:, permutation]``.
        modes: by rising K, the major mode first. Each has `k`, `number`, `runs`, `agreement` and `mean`.
        names: each run's name.
    """

    def __init__(
        self, matrices: Iterable[Any], permutations: list[Array], modes: list[Mode], names: list[str]
    ) -> None:
        super().__init__(matrices)
        self.permutations, self.modes, self.names = permutations, modes, names

    def plot(self) -> "Figure":
        """Return a Matplotlib figure with each mode's mean as stacked bars. It needs the `plot` extra."""
        pyplot = import_extra("matplotlib.pyplot", "plot")
        from streamrelabel.sinks.plotting.paper import PyplotFigure

        return self._drawn(pyplot.figure(FigureClass=PyplotFigure))

    def __repr__(self) -> str:
        return "\n".join(map(self._sentence, self.modes))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _title(self, mode: Mode) -> str:
        total = sum(len(each.runs) for each in self.modes if each.k == mode.k)
        kind = "major mode" if mode.number == 1 else f"minor mode {mode.number - 1}"
        return f"K = {mode.k}, {kind}: {len(mode.runs)} of {total} run{'s' * (total > 1)}"

    def _sentence(self, mode: Mode) -> str:
        """Components count from 1 here, as the programs that make such runs count them."""
        names = [self.names[run] for run in mode.runs]
        text = f"{self._title(mode)} ({', '.join(names[:_LISTED])}{', ...' * (len(names) > _LISTED)})"
        text += f", with an agreement of at least {min(mode.agreement):.3f}." if len(names) > 1 else "."
        whose = "the major mode" if mode.number > 1 else f"K = {len(mode.descendants)}"
        for earlier, later in enumerate(mode.descendants):
            if len(later) > 1:
                text += f" Component {earlier + 1} of {whose} splits into {_joined(later)}."
        for later_one in range(mode.k):
            if len(sources := [j for j, each in enumerate(mode.descendants) if later_one in each]) > 1:
                text += f" Component {later_one + 1} draws on {_joined(sources)} of {whose}."
        return text

    def _drawn(self, figure: "Figure") -> "Figure":
        from streamrelabel.sinks.plotting.bars import draw_modes

        largest = sorted(self.modes, key=lambda mode: mode.number)[:_MOST_DRAWN]
        modes = sorted(largest, key=lambda mode: (mode.k, mode.number))
        titles = [self._title(mode).replace(": ", "\n") for mode in modes]
        draw_modes(figure, titles, [mode.mean for mode in modes])
        return figure

    def _table(self) -> str:
        rows = {
            run: [mode.k, mode.number, f"{agreement:.4f}", " ".join(map(str, self.permutations[run] + 1))]
            for mode in self.modes
            for run, agreement in zip(mode.runs, mode.agreement, strict=True)
        }
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(["run", "k", "mode", "agreement", "permutation"])
        writer.writerows(
            ["'" * (name[0] in "=+-@") + name, *rows[run]] for run, name in enumerate(self.names)
        )
        return text.getvalue()


def align(matrices: Iterable[Any] | Mapping[Any, Any], *, threshold: float = THRESHOLD) -> Alignment:
    """Put the components of finished runs in one order, within and across K, and group the runs into modes.

    This is the task of CLUMPP (doi:10.1093/bioinformatics/btm233) and of pong
    (doi:10.1093/bioinformatics/btw327).

    Args:
        matrices: an (observations, K) array or DataFrame for each run, or a mapping of them by name.
            The rows are the same observations in the same order, and K may differ.
        threshold: runs share a mode if their worst-matched components agree this well, from 0 to 1.

    Returns:
        A list of the matrices with their columns reordered. It has `permutations`, `modes` and `plot()`.

    Examples:
        >>> q = np.array([[0.9, 0.1], [0.2, 0.8], [0.0, 1.0]])
        >>> aligned = align([q, q[:, ::-1]])
        >>> aligned.permutations[1].tolist(), bool((aligned[1] == q).all())
        ([1, 0], True)
    """
    if not isinstance(matrices, Iterable) or isinstance(matrices, str | bytes):
        raise InputError("align needs a list of matrices: for files, use the command `streamrelabel align`")
    named = list(matrices.items() if isinstance(matrices, Mapping) else enumerate(matrices))
    names = [str(name) if isinstance(matrices, Mapping) else f"run {name}" for name, _ in named]
    given = [matrix for _, matrix in named]
    indexes = [(name, each.index) for name, each in zip(names, given, strict=True) if hasattr(each, "iloc")]
    if other := next((name for name, index in indexes if not index.equals(indexes[0][1])), None):
        raise InputError(f"{other} has other rows than {indexes[0][0]}: give the same ones, in one order")
    orders, modes = _aligned(names, list(map(_as_matrix, names, given)), threshold)
    return Alignment(map(_reordered, given, orders), orders, modes, names)


def align_files(
    paths: Sequence[Path], folder: Path, threshold: float = THRESHOLD
) -> tuple[Alignment, list[str]]:
    """Write each file again in `folder`, with a table and a picture of the runs. Also return any notes."""
    paths = _files(paths)
    home = Path(os.path.commonpath([path.absolute().parent for path in paths]))
    targets = [
        folder / Path(os.path.normpath(path.absolute())).relative_to(os.path.normpath(home)) for path in paths
    ]
    _check_targets(paths, [*targets, folder / TABLE, folder / PICTURE])
    files = list(map(read_matrices, paths))
    names = [
        f"{target.relative_to(folder)}{f' #{run + 1}' * (len(file.matrices) > 1)}"
        for target, file in zip(targets, files, strict=True)
        for run in range(len(file.matrices))
    ]
    orders, modes = _aligned(names, [matrix for file in files for matrix in file.matrices], threshold)
    alignment, remaining = Alignment([], orders, modes, names), iter(orders)
    for target, file in zip(targets, files, strict=True):
        write_whole(target, file.reordered([next(remaining) for _ in file.matrices]))
    write_whole(folder / TABLE, alignment._table().encode(errors="backslashreplace"))
    return alignment, [*_orientation(paths, files), *_picture(alignment, folder / PICTURE)]


def holds_runs(paths: Sequence[Path]) -> bool:
    """Whether files that could not be read as draws are runs whose rows are proportions."""
    try:
        files = _files(paths)
        matrices = [
            matrix
            for path in files[:2]
            if path.stat().st_size < 2**24
            for matrix in read_matrices(path).matrices
        ]
    except (InputError, OSError):
        return False
    return len(matrices) > 1 and all(np.allclose(each.sum(axis=1), 1, atol=0.02) for each in matrices)


def _aligned(names: list[str], matrices: list[Array], threshold: float) -> tuple[list[Array], list[Mode]]:
    if number_from("threshold", threshold, 0) > 1:
        raise InputError(f"threshold is an agreement from 0 to 1, not {threshold}")
    if not matrices:
        raise InputError("there are no runs to align")
    for name, matrix in zip(names, matrices, strict=True):
        if len(matrix) != len(matrices[0]):
            raise InputError(
                f"{name} has {len(matrix):,} observations but {names[0]} has {len(matrices[0]):,}: "
                "every run needs the same ones, in the same order"
            )
        if not (np.abs(matrix) < 1e100).all():
            raise InputError(f"{name} holds a value that is missing or infinite")
        if (k := matrix.shape[1]) > limits.COMPONENTS:
            raise InputError(f"{name} has {k:,} components, over the limit of {limits.COMPONENTS:,}")
    ks, counts = np.unique([matrix.shape[1] for matrix in matrices], return_counts=True)
    if (columns := ks * counts).max() > _MOST_COLUMNS:
        k = ks[columns.argmax()]
        raise InputError(
            f"at K = {k}, at most {_MOST_COLUMNS // k:,} runs can be aligned at once: give fewer"
        )
    return align_runs(matrices, threshold)


def _as_matrix(name: str, given: Any) -> Array:
    try:
        matrix = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a matrix of numbers: leave out any column of names") from None
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}: give a list of (observations, K) matrices")
    return matrix


def _reordered(given: Any, order: Array) -> Any:
    """A DataFrame keeps its headings in place, as a file does."""
    if hasattr(given, "iloc"):
        return given.iloc[:, order].set_axis(given.columns, axis=1)
    return np.asarray(given)[:, order]


def _files(paths: Sequence[Path]) -> list[Path]:
    """A folder stands for the runs in it: its Q files or reports, if it has any, and else all its files."""
    files = []
    for path in without_globs(paths):
        inside = [each for each in in_order(path.iterdir()) if each.is_file()] if path.is_dir() else [path]
        inside = [
            each
            for each in inside
            if each == path or (each.name[0] != "." and each.name not in (TABLE, PICTURE))
        ]
        files += [each for each in inside if each.name.endswith((".Q", ".meanQ", "_f"))] or inside
    if not files:
        raise InputError(f"{paths[0]} holds no files")
    return files


def _check_targets(paths: list[Path], targets: list[Path]) -> None:
    inputs, seen = {path.resolve() for path in paths}, set[Path]()
    for target in targets:
        if target.resolve() in inputs:
            raise InputError(f"{target} is among the inputs and would be overwritten: choose another --out")
        if target in seen:
            raise InputError(f"two files would be written as {target}: give each once, or rename one")
        seen.add(target)


def _orientation(paths: list[Path], files: list[MatrixFile]) -> list[str]:
    wide = [path for path, file in zip(paths, files, strict=True) if file.is_transposed]
    return [f"{path} has more columns than rows, so each row is taken for a component." for path in wide[:1]]


def _picture(alignment: Alignment, path: Path) -> list[str]:
    if not find_spec("matplotlib"):
        return ["For the stacked bars, run pip install '.[plot]' in your clone of streamrelabel."]
    from matplotlib.figure import Figure

    alignment._drawn(Figure()).savefig(
        png := io.BytesIO(), format="png", dpi=200, metadata={"Software": None}
    )
    write_whole(path, png.getvalue())
    return []


def _joined(components: list[int]) -> str:
    numbers = [str(each + 1) for each in components]
    return f"{', '.join(numbers[:-1])} and {numbers[-1]}"
