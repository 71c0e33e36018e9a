"""A run's settings, metrics and final summary in MLflow."""

import contextlib
import functools
import itertools
import json
import os
import re
import textwrap
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from streamrelabel.errors import Error, InputError, StreamWarning, import_extra
from streamrelabel.report import Report
from streamrelabel.sinks.loggers.feed import Feed, Pace, retry
from streamrelabel.sinks.loggers.series import Series

# MLflow allows 1000 metrics and 1 MB in a request, 250 characters in a name and 6000 in a value.
_BATCH = 500
_NAME_BYTES = 200
_VALUE_LENGTH = 6000
_ARTIFACT_RETRIES = 5
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # its own retries are silent, and give up
}


def log_to_mlflow(feed: Feed, uri: str | None, on_ready: Callable[[str], None]) -> None:
    """Log a run as a new MLflow run. `on_ready` is given the ID that MLflow chose for it."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    mlflow = import_extra("mlflow", "mlflow")
    uri = check_uri(uri or mlflow.get_tracking_uri())
    try:
        tracker = Tracker(mlflow, uri)
    except Exception as error:  # each kind of store and each database driver has errors of its own
        raise _refusal(error) from None
    try:
        if first := next(reports := feed.reports(), None):
            options = feed.options(first["run"])
            on_ready(tracker.begin(first["run"]))
            tracker.follow(first, reports, options)
    except mlflow.MlflowException as error:
        raise _refusal(error) from None


def check_uri(uri: str) -> str:
    """Given ``http://$UNSET``, MLflow would take the start of its own path for the host."""
    if re.match(r"https?:(?!//[^/:])", uri):
        raise InputError(f"the tracking URI {uri!r} names no host: write one such as http://127.0.0.1:5000")
    return uri


def _refusal(error: Exception) -> Error:
    cause = textwrap.shorten(str(error), 300, placeholder=" ...")
    return Error(f"MLflow refused: {cause} (check --tracking-uri or $MLFLOW_TRACKING_URI)")


class Tracker:
    """One MLflow run. A call that fails while MLflow is down is repeated until it is back."""

    def __init__(self, mlflow: Any, uri: str) -> None:
        self._mlflow = mlflow
        self._client = mlflow.MlflowClient(uri)
        self._series = Series(_legalise)
        self._run = ""

    def begin(self, name: str) -> str:
        experiment = self._retry(self._experiment)
        self._run = self._retry(self._client.create_run, experiment, run_name=name).info.run_id
        return self._run

    def follow(self, first: Report, later: Iterable[Report], options: Mapping[str, Any]) -> None:
        try:
            self._log_settings({**options, "method": first["method"], "k": first["k"], **first["criteria"]})
            for report in filter(Pace().is_due, itertools.chain([first], later)):
                self._log_figures(report)
                if report["ended"]:
                    self._log_summary(report)
        except BaseException:
            with contextlib.suppress(self._mlflow.MlflowException):
                self._client.set_terminated(self._run, "KILLED")
            raise
        self._retry(self._client.set_terminated, self._run)

    def _experiment(self) -> str:
        name = os.environ.get("MLFLOW_EXPERIMENT_NAME", "streamrelabel")
        if self._client.get_experiment_by_name(name) is None:
            try:
                self._client.create_experiment(name)
            except self._mlflow.MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":  # as when two runs are logged at once
                    raise
        return str(self._client.get_experiment_by_name(name).experiment_id)

    def _log_settings(self, settings: Mapping[str, Any]) -> None:
        texts = {name: each if isinstance(each, str) else json.dumps(each) for name, each in settings.items()}
        params = [self._mlflow.entities.Param(name, text[:_VALUE_LENGTH]) for name, text in texts.items()]
        self._log(params=params)

    def _log_figures(self, report: Report) -> None:
        entities, now = self._mlflow.entities, time.time_ns() // 10**6
        points = self._series.points(report)
        metrics = [entities.Metric(*pair, now, step) for step, figures in points for pair in figures.items()]
        for start in range(0, len(metrics), _BATCH):
            self._log(metrics=metrics[start : start + _BATCH])
        self._log(
            tags=[entities.RunTag(name, report[name][:_VALUE_LENGTH]) for name in ("verdict", "reason")]
        )

    def _log_summary(self, report: Report) -> None:
        """Artifacts may go to a store of their own, which may never take them, so the retries are few."""
        retries = itertools.count()
        upload = functools.partial(self._client.log_dict, self._run, report, "report.json")
        try:
            retry("MLflow", upload, lambda e: next(retries) < _ARTIFACT_RETRIES and self._is_temporary(e))
        except Exception as error:  # each cloud's library has errors of its own
            warnings.warn(f"MLflow has the metrics, but did not take report.json: {error}", StreamWarning, 1)

    def _log(self, **entries: list[Any]) -> None:
        self._retry(self._client.log_batch, self._run, synchronous=True, **entries)

    def _retry(self, call: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        return retry("MLflow", functools.partial(call, *arguments, **named), self._is_temporary)

    def _is_temporary(self, error: Exception) -> bool:
        if isinstance(error, self._mlflow.MlflowException):
            return error.get_http_status_code() in (429, 500, 502, 503, 504)
        lost = import_extra("requests", "mlflow").exceptions
        return isinstance(error, lost.ConnectionError | lost.Timeout | lost.RetryError)


def _legalise(name: str) -> str:
    """Keep to MLflow's alphabet, and to what it takes for a plain file name.

    >>> [_legalise(name) for name in ("cov[0,1]", "a/b", "..")]
    ['cov.0.1', 'a_b', '_.']
    """
    dotted = re.sub(r"\[([0-9,]+)\]\Z", lambda index: "." + index[1].replace(",", "."), name)
    return re.sub(r"^\.|[^\w.\- ]", "_", dotted).encode()[:_NAME_BYTES].decode(errors="ignore")
