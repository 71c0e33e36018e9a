"""Tests of a run's draws, each for one thing that can be wrong with them."""
