"""The former home of `as_flags`."""

from streamrelabel.layout.inference import as_flags

__all__ = ["as_flags"]
