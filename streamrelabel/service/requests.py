"""Answers to consumers' questions."""

from streamrelabel.errors import Error, InputError, ServiceError
from streamrelabel.service.mailbox import Mailbox
from streamrelabel.service.outbox import Outbox
from streamrelabel.service.pages import Replayer
from streamrelabel.service.registry import Registry
from streamrelabel.service.reports import Reports
from streamrelabel.service.senders import Senders
from streamrelabel.service.sockets import Sockets
from streamrelabel.wire import messages
from streamrelabel.wire.messages import Description, Done, Message, Refusal, Runs
from streamrelabel.wire.older_clients import for_client


class Requests:
    def __init__(
        self,
        registry: Registry,
        outbox: Outbox,
        mailbox: Mailbox,
        sockets: Sockets,
        reports: Reports,
        senders: Senders,
    ) -> None:
        self._registry, self._outbox, self._mailbox = registry, outbox, mailbox
        self._sockets, self._reports, self._senders = sockets, reports, senders
        self._reader = registry.store.reader
        self._replayer = Replayer(registry.store.folder)

    def answer(self, route: bytes, message: Message, blocked: str | None) -> None:
        if not isinstance(message, messages.Request):
            raise InputError(
                f"{type(message).__name__} is a message that the service sends, not one it takes"
            )
        try:
            if blocked and isinstance(message, messages.Stop | messages.Delete):
                raise ServiceError(blocked)
            self._answer(route, message)
        except Error as error:
            code = messages.BUSY if isinstance(error, ServiceError) else messages.UNKNOWN_RUN
            self._outbox.reply_now(route, Refusal(str(error), code, message.request))

    def unload(self, run_id: int) -> None:
        self._registry.loaded.pop(run_id, None)
        self._senders.forget(run_id)
        self._reports.forget(run_id)

    def close(self) -> None:
        self._replayer.close()

    def _answer(self, route: bytes, request: messages.Request) -> None:
        match request:
            case messages.ListRuns(number):
                problems = self._registry.problems.recent()
                runs = Runs(self._runs(), problems, self._sockets.plain_port, number, locates=True)
                self._outbox.reply_now(route, runs)
            case messages.Describe(name, number, reads):
                description = self._describe(name, number)
                self._outbox.reply_now(route, for_client(description, reads))
            case messages.Status():
                self._reports.status(route, request)
            case messages.Replay(run_id):
                if not self._reader.extent(run_id)[1]:
                    self._registry.get(run_id)  # only a run in memory can be seen to end
                self._read(route, request)
            case messages.Locate():
                self._read(route, request)
            case messages.Stop(run_id, number):
                self._senders.stop(self._registry.get(run_id))
                self._outbox.reply(route, Done(number))
            case messages.Delete(run_id, number):
                self._registry.delete(run_id)
                self.unload(run_id)
                self._outbox.reply(route, Done(number))

    def _read(self, route: bytes, request: messages.Replay | messages.Locate) -> None:
        self._replayer.submit(
            route, request, lambda answer: self._mailbox.post(lambda: self._outbox.reply_now(route, answer))
        )

    def _runs(self) -> list[dict[str, object]]:
        runs = self._reader.summaries()
        return [run | {"verdict": run["verdict"] or self._reports.verdict(run["id"])} for run in runs]

    def _describe(self, name: str, number: int) -> Description:
        run_id = self._reader.id_of(name)
        _, variables, options, k, naming = self._reader.definition(run_id)
        head, ended = self._reader.extent(run_id)
        about = (self._sockets.feed_port, dict(naming), number, self._reader.packing(run_id).labels)
        return Description(run_id, name, variables, options, k, head, ended, *about)
