"""The folders that `record_release` made, the oldest first: of ab4826a and of ab5b959."""

from pathlib import Path

RELEASES = sorted(Path(__file__).parent.glob("release_*"))
