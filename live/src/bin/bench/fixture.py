"""Prints the median seconds from `Varnishd()` to its answer to an authenticated ping."""

import hashlib
import socket
import statistics
import time
from pathlib import Path

from wiredouble import Varnishd


def once() -> float:
    start = time.perf_counter()
    with Varnishd() as varnishd:
        assert varnishd.host and varnishd.port and varnishd.secret_file
        with socket.create_connection((varnishd.host, varnishd.port)) as link:
            lines = link.makefile("rb")

            def reply(status: bytes) -> bytes:
                head = lines.readline().split()
                assert head[0] == status
                return lines.read(int(head[1]) + 1)

            challenge = reply(b"107")[:33]
            proof = hashlib.sha256(challenge + Path(varnishd.secret_file).read_bytes() + challenge)
            for request in (f"auth {proof.hexdigest()}\n", "ping\n"):
                link.sendall(request.encode())
                reply(b"200")
            return time.perf_counter() - start


print(statistics.median(once() for _ in range(5)))
