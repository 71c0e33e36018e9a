"""Sinks that record a run's reports in another tool."""
