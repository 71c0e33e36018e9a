"""The parts of scripts/faults.py. Each `check` prints what it found, and returns the number of faults."""
