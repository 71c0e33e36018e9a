"""How a service is set up."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamrelabel.wire.messages import DEFAULT_PORT


@dataclass(frozen=True)
class Settings:
    """`streamrelabel serve --help` describes each."""

    store: Path
    host: str = "127.0.0.1"
    port: int = DEFAULT_PORT
    private: Path | None = None
    subscribe: tuple[str, ...] = ()
    key: Path | None = None
    allow: tuple[Path, ...] = ()
    insecure: bool = False
    durable: bool = False
    stall_after: float = 10.0
    end_after: float = 5.0
    options: Mapping[str, Any] = field(default_factory=dict)
