"""Kill services and senders, corrupt stores and spool files, and fuzz the parsers; then audit the results.

All are real processes and files, on loopback. The exit code is 0 if nothing went wrong unreported.
This needs `fork`. The defaults take about ten minutes.
"""

import argparse
import faulthandler
import resource
import sys
import tempfile
import time
from pathlib import Path

from fault_checks import corruption, fuzzing, kills


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000, help="of the service and the senders together")
    parser.add_argument("--draws", type=int, default=1_000_000, help="sent while the kills fall")
    parser.add_argument("--corruptions", type=int, default=1000, help="of a store, and as many of a spool")
    parser.add_argument("--fuzz", type=int, default=5000, help="inputs for each parser")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--gigabytes", type=float, default=2, help="the cap on each process's memory")
    parser.add_argument("--minutes", type=float, default=60, help="the cap on the whole run")
    given = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_DATA, (round(given.gigabytes * 2**30),) * 2)
    faulthandler.dump_traceback_later(60 * given.minutes, exit=True)
    began, faults = time.monotonic(), 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # The kills come first, since they fork, and so need a process that has opened no socket.
        faults += given.kills and kills.check(given.kills, given.draws, given.seed, folder)
        faults += given.corruptions and corruption.check(given.corruptions, given.seed, folder)
        faults += given.fuzz and fuzzing.check(given.fuzz, given.seed, folder)
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(
        f"{faults} faults, in {time.monotonic() - began:.0f} s; the largest process took {megabytes:.0f} MB"
    )
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
