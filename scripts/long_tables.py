"""How the time and memory to read a long table grow with its rows. It takes about a minute.

python scripts/long_tables.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS = (1_000, 1_000_000, 10_000_000)  # the first gives the cost of starting, which is taken off the others
CHAINS, ELEMENTS = 4, 50
LAYOUTS = {
    "ggmcmc": ("Iteration,Chain,Parameter,value", '%d,{chain},"mu[{k}]",%.6g\n'),
    "tidybayes": (".iteration,.chain,k,mu", "%d,{chain},{k},%.6g\n"),
}
READ = """
import pathlib, re, sys, time
from streamrelabel.formats.read.files import open_draws
values = sum(chunk.values["mu"].size for chunk in open_draws([pathlib.Path(sys.argv[1])]).chunks())
kilobytes = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(values, time.process_time(), int(kilobytes) / 1024)
"""


def write(path: Path, header: str, row: str, rows: int) -> None:
    rng, draws = np.random.default_rng(0), rows // (CHAINS * ELEMENTS)
    with path.open("w") as file:
        file.write(header + "\n")
        for k, chain in np.ndindex(ELEMENTS, CHAINS):
            cells = np.column_stack([np.arange(1, draws + 1), rng.normal(k, 1, draws)])
            file.write(row.format(chain=chain + 1, k=k + 1) * draws % tuple(cells.ravel().tolist()))


def measure(header: str, row: str, rows: int) -> np.ndarray:
    """Return the seconds of CPU and the peak MiB of a process that reads such a table."""
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "long.csv"), header, row, rows)
        values, *costs = subprocess.check_output([sys.executable, "-c", READ, path]).split()
    assert int(values) == rows
    return np.array(costs, float)


def main() -> None:
    for name, (header, row) in LAYOUTS.items():
        measure(header, row, ROWS[0])  # compiles the reader
        start, small, large = (measure(header, row, rows) for rows in ROWS)
        (seconds, memory), ratios = large - start, (large - start) / (small - start)
        print(
            f"{name}: {ROWS[2]:,} rows take {seconds:.1f} s and {memory:.0f} MiB, "
            f"{ratios[0]:.1f} and {ratios[1]:.1f} times what {ROWS[1]:,} take"
        )


if __name__ == "__main__":
    main()
