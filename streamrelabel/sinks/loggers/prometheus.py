"""Metrics for Prometheus. There are none by variable, so the number of series stays bounded."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NoReturn, get_args

from streamrelabel.client.endpoint import Endpoint
from streamrelabel.errors import Error, import_extra
from streamrelabel.report import ChainState, Report, VerdictName
from streamrelabel.sinks.figures import figure, finding_figures
from streamrelabel.sinks.loggers.latest_reports import LatestReports

MOST_CHAINS = 32  # with series of their own, in each run; a run's totals cover every chain
_REFRESH_SECONDS = 1.0
_VERDICTS = get_args(VerdictName)
_STATES = get_args(ChainState)
_OF_A_RUN = {
    "max_rhat": "The worst R-hat after relabelling.",
    "max_rhat_raw": "The worst R-hat before relabelling.",
    "min_ess_bulk": "The least bulk effective sample size.",
    "min_ess_tail": "The least tail effective sample size.",
    "ended": "1 once the run has ended.",
    "forecast_draws": "The further draws that convergence should take, over all chains.",
    "forecast_seconds": "The further time that convergence should take.",
    "modes": "Groups of chains that agree with each other.",
    "spare_components": "Components that are mostly empty.",
    "occupied_components": "The posterior mean of the number of occupied components.",
}
# The metric, the field of a report's chain, and its meaning.
_OF_A_CHAIN = (
    ("received_total", "received", "Draws received, warm-up included."),
    ("draws_total", "draws", "Draws after warm-up."),
    ("gaps_total", "gaps", "Draws lost on the way to the service."),
    ("rejected_total", "rejected", "Draws that the service refused."),
    ("flagged_total", "flagged", "Draws that could not be relabelled."),
    ("divergences_total", "divergences", "Divergent transitions."),
    ("draws_per_second", "rate", "The recent rate of draws."),
)

Measurement = tuple[Mapping[str, str], float | None]


def serve_metrics(endpoint: Endpoint, host: str, port: int, on_ready: Callable[[str], None]) -> NoReturn:
    """Serve until interrupted. `on_ready` is given the URL."""
    client = import_extra("prometheus_client", "prometheus")
    with contextlib.closing(LatestReports(endpoint)) as latest:
        registry = client.CollectorRegistry()
        registry.register(Collector(latest))
        try:
            server, _ = client.start_http_server(port, host, registry)
        except OSError as error:
            remedy = "choose another --port or --host"
            raise Error(f"cannot listen on {host}, port {port}: {error.strerror}; {remedy}") from None
        latest.refresh()
        in_url = f"[{host}]" if ":" in host else host
        on_ready(f"http://{in_url}:{server.server_port}/metrics")
        while True:
            time.sleep(_REFRESH_SECONDS)
            latest.refresh()


class Collector:
    def __init__(self, latest: LatestReports) -> None:
        self._latest = latest

    def collect(self) -> Iterator[Any]:
        yield _family("up", "1 while the service answers.", [({}, bool(self._latest.is_up))])
        yield _family("runs", "Runs in the store, with or without series here.", [({}, self._latest.runs)])
        yield from families(self._latest.reports())


def families(reports: Mapping[str, Report]) -> Iterator[Any]:
    """Yield the metrics of some runs, given their reports by name."""
    runs = [({"run": name}, report) for name, report in reports.items()]
    figures = [(run, {**report, **finding_figures(report)}) for run, report in runs]
    for name, meaning in _OF_A_RUN.items():
        yield _family(name, meaning, ((run, figure(each, name)) for run, each in figures))
    verdicts = ((run | {"verdict": v}, report["verdict"] == v) for run, report in runs for v in _VERDICTS)
    yield _family("verdict", "1 for the run's verdict, 0 for the others.", verdicts)
    counts = [(run, Counter(chain["state"] for chain in report["chains"])) for run, report in runs]
    states = ((run | {"state": state}, count[state]) for run, count in counts for state in _STATES)
    yield _family("chains", "Chains in each state.", states)
    chains = [
        (run | {"chain": str(chain["chain"])}, chain)
        for run, report in runs
        for chain in report["chains"][:MOST_CHAINS]
    ]
    for name, field, meaning in _OF_A_CHAIN:
        totals = ((run, sum(figure(chain, field) or 0 for chain in report["chains"])) for run, report in runs)
        yield _family(name, meaning, totals)
        yield _family(f"chain_{name}", meaning, ((labels, figure(chain, field)) for labels, chain in chains))
    switching = ((labels, chain["switch_rate"]) for labels, chain in chains)
    yield _family("chain_switch_rate", "How often the permutation changes from draw to draw.", switching)


def _family(name: str, meaning: str, samples: Iterable[Measurement]) -> Any:
    """A figure that is undefined has no sample."""
    name = f"streamrelabel_{name}"
    kind = "counter" if name.endswith("_total") else "gauge"
    family = import_extra("prometheus_client", "prometheus").Metric(
        name.removesuffix("_total"), meaning, kind
    )
    for labels, value in samples:
        if value is not None:
            family.add_sample(name, labels, float(value))
    return family
