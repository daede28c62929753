"""Has both stacks send SYNC at the same time, each to an slcan server here that times it."""

import itertools
import selectors
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SECONDS: int = 10
WARM_UP: int = 3
PEER: str = """
import sys, time, canopen
network = canopen.Network().connect(interface="slcan", channel=sys.argv[1], sleep_after_open=0)
network.sync.start(float(sys.argv[2]))
time.sleep(3600)
"""


def listen(servers: list[socket.socket]) -> list[list[float]]:
    """The times at which each server's client sent SYNC, after the warm-up."""
    selector = selectors.DefaultSelector()
    for number, server in enumerate(servers):
        server.settimeout(60)
        selector.register(server.accept()[0], selectors.EVENT_READ, number)
    times: list[list[float]] = [[] for _ in servers]
    partial = [b"" for _ in servers]
    start = time.monotonic() + WARM_UP
    while time.monotonic() < start + SECONDS:
        ready = selector.select(1)
        now = time.monotonic()
        for key, _ in ready:
            assert isinstance(key.fileobj, socket.socket)
            received = key.fileobj.recv(65536)
            assert received, "a sender has ended"
            *lines, partial[key.data] = (partial[key.data] + received).split(b"\r")
            key.fileobj.sendall(
                b"\r" * sum(not line.startswith(b"t") for line in lines)
            )
            times[key.data] += [
                now for line in lines if line == b"t0800" and now >= start
            ]
    return times


def compare(command: str, millis: int, folder: str) -> None:
    network = Path(folder, "network.toml")
    network.write_text(f"sync_ms = {millis}\n[[node]]\nid = 5\n")
    servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
    ours, theirs = (f"127.0.0.1:{server.getsockname()[1]}" for server in servers)
    commands = [
        [command, "--bus", f"slcan-tcp:{ours}", "up", str(network)],
        [sys.executable, "-c", PEER, f"socket://{theirs}", str(millis / 1000)],
    ]
    senders = [subprocess.Popen(line, stdout=subprocess.DEVNULL) for line in commands]
    try:
        results = listen(servers)
    finally:
        for sender in senders:
            sender.kill()
            sender.wait()
    for name, times in zip(["ours", "python-canopen"], results, strict=True):
        errors = [
            abs((b - a) * 1e6 - millis * 1000) for a, b in itertools.pairwise(times)
        ]
        print(
            f"{millis:2} ms  {name:14}  {len(times):5} of {SECONDS * 1000 // millis} SYNCs;"
            f" off the period: median {statistics.median(errors):.0f} µs,"
            f" 99th percentile {statistics.quantiles(errors, n=100)[98]:.0f} µs"
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for millis in (10, 1):
            compare(sys.argv[1], millis, folder)


if __name__ == "__main__":
    main()
