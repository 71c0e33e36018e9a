"""Send draws with pyzmq and msgpack alone, as any language can. The argument is the service's plain port."""

import random
import sys

import msgpack
import zmq

with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
    socket.sndhwm = 0  # queue, and never drop, what the service has yet to read
    socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5571")
    socket.recv()  # the service's subscription: a PUB socket drops what it sends before that

    for chain in range(2):
        about = {"run": "bare", "chain": chain, "chains": 2, "components": ["mu[k]"]}
        for index in range(1000):
            mu = [random.gauss(centre, 1) for centre in random.sample([-10, 0, 10], 3)]
            socket.send(msgpack.packb({**about, "index": index, "values": {"mu": mu}}))
        socket.send(msgpack.packb({**about, "close": True}))
