"""Record what the installed release does: python -m tests.compatibility.record_release FOLDER

A release is recorded once, from its own code, and its folder never changes afterwards.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import streamrelabel as sr
from tests.compatibility import permutations, stores, surface
from tests.conftest import ROOT
from tests.running import Service

if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.StreamWarning)
    folder = Path(sys.argv[1])
    folder.mkdir()
    permutations.record(ROOT / "tests" / "data", folder)
    with tempfile.TemporaryDirectory() as scratch:
        service = Service(scratch).start()
        try:
            surface.record(service, folder)
        finally:
            service.stop()
    with tempfile.TemporaryDirectory() as scratch:
        stores.record(Service(scratch), folder)
