"""What the service has to say. It is held until the store has committed what it speaks of."""

import zmq

from streamrelabel.wire.codec import encode
from streamrelabel.wire.messages import Message, Page, Report, topic

_MORE = int(zmq.SNDMORE)


class Outbox:
    """ROUTER and PUB sockets drop what a peer has no room for, so sending never blocks."""

    def __init__(self, main: zmq.Socket, feed: zmq.Socket) -> None:
        self._main, self._feed = main, feed
        self._replies: list[tuple[bytes, Message]] = []
        self._published: list[Page | Report] = []

    def reply(self, route: bytes, message: Message) -> None:
        self._replies.append((route, message))

    def publish(self, message: Page | Report) -> None:
        self._published.append(message)

    def reply_now(self, route: bytes, message: Message | bytes) -> None:
        """For an answer that rests on nothing uncommitted."""
        self._main.send(route, _MORE)
        self._main.send(message if isinstance(message, bytes) else encode(message))

    def release(self) -> None:
        for news in self._published:
            self._feed.send(topic(type(news), news.id), _MORE)
            self._feed.send(encode(news))
        for route, message in self._replies:
            self.reply_now(route, message)
        self._published.clear()
        self._replies.clear()
