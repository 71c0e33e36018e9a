"""What the service has to say. It is held until the store has committed what it speaks of."""

import msgpack
import zmq

from streamrelabel.service.pages import packed_page
from streamrelabel.wire.codec import encode
from streamrelabel.wire.messages import DRAWS, PACKED, REPORT, Message, Page, Report, topic
from streamrelabel.wire.packing import Packing

_MORE, _EVENTS, _POLLIN = int(zmq.SNDMORE), int(zmq.EVENTS), int(zmq.POLLIN)
_SUBSCRIBE, _CANCEL = b"\1", b"\0"


class Outbox:
    """ROUTER and XPUB sockets drop what a peer has no room for, so sending never blocks."""

    def __init__(self, main: zmq.Socket, feed: zmq.Socket) -> None:
        self._main, self._feed = main, feed
        self._replies: list[tuple[bytes, Message]] = []
        self._published: list[tuple[Page | Report, Packing | None]] = []
        self._subscriptions: set[bytes] = set()
        self._pack = msgpack.Packer().pack

    def reply(self, route: bytes, message: Message) -> None:
        self._replies.append((route, message))

    def publish(self, message: Page | Report, packing: Packing | None = None) -> None:
        """A page comes with its run's `packing`."""
        self._published.append((message, packing))

    def reply_now(self, route: bytes, message: Message | bytes) -> None:
        """For an answer that rests on nothing uncommitted."""
        self._main.send(route, _MORE)
        self._main.send(message if isinstance(message, bytes) else encode(message, self._pack))

    def release(self) -> None:
        for news, packing in self._published:
            if not isinstance(news, Page):
                self._send(topic(REPORT, news.id), news)
            elif packing:
                self._send_as_wanted(news, packing)
            else:
                self._send(topic(DRAWS, news.id), news)
        for route, message in self._replies:
            self.reply_now(route, message)
        self._published.clear()
        self._replies.clear()

    def read_subscriptions(self) -> None:
        """The socket tells of a prefix's first subscriber, and of the leaving of its last."""
        while self._feed.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
            if (change := self._feed.recv()).startswith(_SUBSCRIBE):
                self._subscriptions.add(change[1:])
            elif change.startswith(_CANCEL):
                self._subscriptions.discard(change[1:])

    def is_heard(self, subject: bytes) -> bool:
        """Whether a topic had a subscriber when the subscriptions were last read."""
        return any(subject[:length] in self._subscriptions for length in range(len(subject) + 1))

    def _send_as_wanted(self, page: Page, packing: Packing) -> None:
        """Either form of a large page takes time to make, so each is made only for its subscribers."""
        self.read_subscriptions()
        plain, packed = topic(DRAWS, page.id), topic(PACKED, page.id)
        if self.is_heard(plain):
            self._send(plain, page)
        if packed in self._subscriptions:
            self._send(packed, packed_page(page, packing))

    def _send(self, subject: bytes, news: Page | Report) -> None:
        self._feed.send(subject, _MORE)
        self._feed.send(encode(news, self._pack))
