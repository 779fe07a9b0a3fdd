import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from distflow.runtime.wire import CHUNK, Hangup, admit, dial, listen


def test_only_the_holder_of_the_secret_gets_in_and_then_the_port_closes():
    listener, secret, body = listen("127.0.0.1"), bytes(range(64)), bytes(range(256)) * (CHUNK // 100)
    host, port = listener.getsockname()
    with ThreadPoolExecutor(1) as threads:
        admitted = threads.submit(admit, listener, secret, 120)
        with pytest.raises(Hangup):
            dial(host, port, bytes(64))
        near, far = dial(host, port, secret), admitted.result()
        threads.submit(near.send, ("head", 1), body)
        assert far.receive() == (("head", 1), body)
    assert listener.fileno() == -1
    assert near.socket.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
    near.close()
    with pytest.raises(Hangup):
        far.receive()
    far.close()
