"""Streaming the files that samplers are still writing."""
