"""Publisher: what a sampler calls with each draw."""

import math
import os
import struct
import uuid
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, Unpack

from numpy.typing import ArrayLike

from streamrelabel.client.backlog import Backlog
from streamrelabel.client.closing import CLOSE_SECONDS, close_at_exit, close_link, pass_on_notices
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.launch import this_launch, this_moment, this_program
from streamrelabel.client.link import Link
from streamrelabel.draws import DIVERGING, WARMUP, ChainId, sampler_columns
from streamrelabel.errors import InputError
from streamrelabel.folders import spool_folder
from streamrelabel.keywords import Names, RunKeywords, spell_out
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.patterns import parse_pattern
from streamrelabel.layout.rules import with_first_rules
from streamrelabel.layout.schema import Schema, count_draws
from streamrelabel.options import parse_options, text, whole_number
from streamrelabel.wire.messages import Open
from streamrelabel.wire.model import chain_count, chain_id, parse_naming, plain_options, plain_schema, whose
from streamrelabel.wire.packing import Packing


class Publisher:
    """Sends one chain's draws to the service. An absent or slow service never blocks it or makes it raise.

    It connects at the first draw, so it can be pickled or forked and used elsewhere. A copy of
    a Publisher that has already sent draws carries on with its chain.

    Args:
        address: the service, or its connection file; by default $STREAMRELABEL_ADDRESS, or port 5570.
        run: the run's name. A new run takes it over if that one has this chain, or is another script's.
        chain: this chain's number or name.
        chains: how many chains the run has. The run ends when that many have closed.
        components: patterns such as ``"mu[k]"``.
        length: how many draws the chain expects to send, for progress bars.
        resume: add to the run's chain of this name, after a restart of the sampler.
        first_index: the first draw's index. With `resume`, draws that the service has are skipped.
        key: your secret key file, for a service that asks for keys.
        server_key: that service's public key file.
        options: Relabeller's other options, and discard, max_rhat, min_ess, monitor and auto_stop.

    Examples:
        >>> import streamrelabel as sr
        >>> with sr.LocalService() as service:
        ...     with sr.Publisher(service.address, "mine", chains=1, components="mu[k]") as publisher:
        ...         for mu in ([1.0, 9.0], [9.1, 0.9]):
        ...             publisher.send({"mu": mu})
        ...     service.report()["draws"]
        {'0': 2}
    """

    @spell_out
    def __init__(
        self,
        address: str | Path | Endpoint | None = None,
        run: str = "default",
        chain: ChainId = 0,
        *,
        chains: int | None = None,
        components: Names = None,
        length: int | None = None,
        resume: bool = False,
        first_index: int | None = None,
        key: str | Path | None = None,
        server_key: str | Path | None = None,
        _naming: Naming | None = None,
        _launch: str | None = None,
        _disposable: bool = False,  # has no effect, but is part of a released signature
        **options: Unpack[RunKeywords],
    ) -> None:
        self._whose = whose(run, chain)
        try:
            self._endpoint = Endpoint.of(address, key, server_key)
            self._options, criteria = parse_options({"components": components, **options})
            for pattern in self._options.components:
                parse_pattern(pattern)
            self._opening = Open(
                sender="",
                run=text("run", run),
                chain=chain_id(chain),
                variables=[],
                options=plain_options(self._options, criteria),
                chains=chain_count(chains),
                length=None if length is None else whole_number("length", length),
                resume=bool(resume),
                first_index=None if first_index is None else whole_number("first_index", first_index),
                naming=dict(parse_naming(_naming)),
                launch=_launch or this_launch(),
                program=_launch or this_program(),
            )
        except InputError as error:
            raise self._own(error) from None
        self._link: Link | None = None
        self._closed = self._stopped = False

    def send(
        self,
        values: Mapping[str, Any],
        logp: float | None = None,
        warmup: bool = False,
        diverging: bool = False,
    ) -> None:
        """Send one draw.

        Args:
            values: a map from names to numbers or arrays, which are copied.
            logp: the draw's log density, up to a constant. It shows chains that are in a lesser mode.
            warmup: whether it is a warm-up draw, which the figures leave out.
            diverging: whether the sampler's step diverged, which the report counts.

        Raises:
            InputError: if the draw does not fit the patterns or the first draw. Nothing is sent then.
        """
        try:
            link = self._link or self._connect(values, many=False)
            flags = (WARMUP if warmup else 0) | (DIVERGING if diverging else 0)
            record = self._schema.pack(values, math.nan if logp is None else logp, flags)
        except InputError as error:
            raise self._own(error) from None
        except struct.error:
            raise self._own(f"logp must be one number, not {logp!r:.40}") from None
        link.put(record)
        if link.notices:
            pass_on_notices(link)

    def send_many(
        self,
        values: Mapping[str, Any],
        logp: ArrayLike | None = None,
        warmup: ArrayLike = False,
        diverging: ArrayLike = False,
    ) -> None:
        """Send several draws, which is far quicker than sending each.

        Args:
            values: a map from names to arrays that have a leading draw axis.
            logp: each draw's log density.
            warmup: whether they are warm-up draws: one value for all, or one for each.
            diverging: the same, for whether they diverged.
        """
        try:
            link = self._link or self._connect(values, many=True)
            arrays = self._schema.conform(values, many=True)
            columns = sampler_columns(count_draws(arrays), logp, warmup, diverging)
            records = self._schema.pack_many(arrays, *columns)
        except InputError as error:
            raise self._own(error) from None
        link.put(records)
        pass_on_notices(link)

    @property
    def should_stop(self) -> bool:
        """Whether the run has met its stopping rule, or someone has run `streamrelabel stop`."""
        return self._link.should_stop if self._link else self._stopped

    def close(self, timeout: float = CLOSE_SECONDS, *, finished: bool = True) -> None:
        """Deliver the remaining draws and, if `finished`, tell the service that the chain is complete.

        This waits `timeout` seconds at most, and ten for a service that makes no progress. Then the
        unsent draws go to a file, and a StreamWarning gives the command that delivers them.
        It may be called from a signal handler.
        """
        self._closed = True
        # The link is kept until the end, for a signal handler that interrupts this to call it again.
        if link := self._link:
            try:
                close_link(link, self._endpoint, timeout, finished)
            finally:
                self._link, self._stopped = None, link.should_stop
                self._at_exit.cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in ("_schema", "_at_exit")}
        if self._link:
            state.update(_link=None, _opening=self._opening._replace(resume=True, first_index=None))
        return state

    def _connect(self, values: Mapping[str, Any], *, many: bool) -> Link:
        if self._closed:
            raise InputError("this Publisher is closed")
        schema, options = Schema.of(values, many=many), self._opening.options or {}
        packing = Packing(schema)
        if self._options.declares_labels:
            # The layout also makes a wrong pattern raise here, with or without a service.
            layout = with_first_rules(Layout(schema, self._options), values, many=many)
            packing, options = Packing.of(layout), options | plain_options(layout.options)
        clock, began = this_moment()
        opening = self._opening._replace(
            sender=uuid.uuid4().hex, variables=plain_schema(schema), options=options, clock=clock, began=began
        )
        backlog = Backlog(opening, schema, spool_folder(), packing)
        link = Link(self._endpoint, backlog)
        self._schema, self._at_exit = schema, close_at_exit(link, self._endpoint)
        self._link = link
        _connected.add(self)
        return link

    def _own(self, cause: object) -> InputError:
        return InputError(f"{self._whose}: {cause}")


def _disconnect_copies() -> None:
    """A forked child has neither its parent's threads nor the right to its sockets."""
    for publisher in _connected:
        vars(publisher).update(publisher.__getstate__())


_connected: weakref.WeakSet[Publisher] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disconnect_copies)
