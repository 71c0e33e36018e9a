"""Typed messages, their encoding and their limits. docs/protocol.md is the specification."""

__all__: list[str] = []
