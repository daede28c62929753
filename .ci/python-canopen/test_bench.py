"""A simulated bus with python-canopen on it, for the other files' tests."""

import os
import queue
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

import canopen

CANOPEN = os.environ["CANOPEN"]
SAMPLE = Path(__file__).parents[2] / "canopen-tools/samples/device.eds"
VENDORS = Path(os.environ["REFERENCE"]) / "eds"
# Seconds for what must happen; only a failure takes that long.
PATIENCE = 10

canopen.Network.NOTIFIER_CYCLE = 0.02
canopen.sdo.SdoClient.RESPONSE_TIMEOUT = PATIENCE


class Bench(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.sim = self.network = None
        self.addCleanup(self.stop)

    def start(self, *arguments):
        self.stop()
        self.sim = subprocess.Popen(
            [CANOPEN, "sim", "--listen", "127.0.0.1:0", *arguments],
            stdout=subprocess.PIPE,
            text=True,
        )
        self.address = self.sim.stdout.readline().split()[-1]
        self.network = canopen.Network().connect(
            interface="slcan", channel=f"socket://{self.address}", sleep_after_open=0
        )

    def stop(self):
        network, sim, self.network, self.sim = self.network, self.sim, None, None
        try:
            if network is not None:
                network.disconnect()
        finally:
            if sim is not None:
                sim.terminate()
                sim.communicate(timeout=PATIENCE)
                self.assertEqual(sim.returncode, 0)

    def command(self, *arguments, code=0, timeout=PATIENCE):
        bus = ["--bus", f"slcan-tcp:{self.address}", "--timeout", timeout * 1000]
        done = subprocess.run(
            [CANOPEN, *map(str, bus), *map(str, arguments)],
            capture_output=True,
            text=True,
            check=False,
        )
        self.assertEqual(done.returncode, code, done.stderr)
        return (done.stderr if code else done.stdout).rstrip("\n")

    def listen(self, identifier):
        frames = queue.Queue()
        self.network.subscribe(identifier, lambda _, data, __: frames.put(bytes(data)))
        return frames

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            self.assertLess(time.monotonic(), deadline, "it did not happen")
            time.sleep(0.005)

    def assert_aborts(self, code, function, *arguments):
        with self.assertRaises(canopen.SdoAbortedError) as caught:
            function(*arguments)
        self.assertEqual(hex(caught.exception.code), hex(code))
