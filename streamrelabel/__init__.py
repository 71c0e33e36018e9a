"""Undo label switching in MCMC draws while the chains run.

Names load on first use, so that a sampler which only publishes never imports Numba or SciPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamrelabel.asking.model import symmetries
    from streamrelabel.client.publisher import Publisher
    from streamrelabel.client.subscriber import Subscriber
    from streamrelabel.draws import Block, Draw
    from streamrelabel.engine.relabeller import Relabeller
    from streamrelabel.errors import Error, InputError, ServiceError, StreamWarning
    from streamrelabel.workflows.live.call import live
    from streamrelabel.workflows.live.finished import diagnose, plot
    from streamrelabel.workflows.local_service import LocalService
    from streamrelabel.workflows.offline.align import align
    from streamrelabel.workflows.offline.clusters import clusters
    from streamrelabel.workflows.offline.inference_data import relabel

__version__ = "0.1.0"

__all__ = [
    "Block",
    "Draw",
    "Error",
    "InputError",
    "LocalService",
    "Publisher",
    "Relabeller",
    "ServiceError",
    "StreamWarning",
    "Subscriber",
    "align",
    "clusters",
    "diagnose",
    "live",
    "plot",
    "relabel",
    "symmetries",
]

_HOMES = {
    "Block": "draws",
    "Draw": "draws",
    "Error": "errors",
    "InputError": "errors",
    "LocalService": "workflows.local_service",
    "Publisher": "client.publisher",
    "Relabeller": "engine.relabeller",
    "ServiceError": "errors",
    "StreamWarning": "errors",
    "Subscriber": "client.subscriber",
    "align": "workflows.offline.align",
    "clusters": "workflows.offline.clusters",
    "diagnose": "workflows.live.finished",
    "live": "workflows.live.call",
    "plot": "workflows.live.finished",
    "relabel": "workflows.offline.inference_data",
    "symmetries": "asking.model",
}


def _load(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = found = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return found


if not TYPE_CHECKING:  # a type checker that saw it would accept any misspelt name
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
