"""What needs a terminal: `top`, and the question before an action."""

import fcntl
import os
import select
import signal
import socket
import struct
import subprocess
import termios
import time
import unittest

CANOPEN = os.environ["CANOPEN"]
PATIENCE = 30


class Terminal(unittest.TestCase):
    def start(self, *arguments, size=(24, 80)):
        """Runs the command on a new pty, which is its controlling terminal."""
        self.screen, self.tty = os.openpty()
        self.addCleanup(os.close, self.tty)
        self.keyboard = self.enterContext(open(self.screen, "wb", buffering=0))
        fcntl.ioctl(self.tty, termios.TIOCSWINSZ, struct.pack("4H", *size, 0, 0))
        self.before, self.shown = termios.tcgetattr(self.tty), b""
        ends = dict.fromkeys(["stdin", "stdout", "stderr"], self.tty)
        line = ["setsid", "--ctty", CANOPEN, "--timeout=2000", *arguments]
        self.process = self.enterContext(subprocess.Popen(line, **ends))
        self.addCleanup(self.process.kill)

    def see(self, text):
        deadline = time.monotonic() + PATIENCE
        while text not in self.shown:
            self.assertLess(time.monotonic(), deadline, (text, self.shown))
            if select.select([self.screen], [], [], 0.1)[0]:
                self.shown += os.read(self.screen, 65536)

    def ends_restored(self):
        self.see(b"\x1b[?1049l\x1b[?25h")
        self.assertEqual(self.process.wait(PATIENCE), 0)
        self.assertEqual(termios.tcgetattr(self.tty), self.before)

    def test_every_way_out_of_top_restores_the_terminal(self):
        for way in (
            b"q",
            b"\x03",
            signal.SIGINT,
            signal.SIGTERM,
            signal.SIGHUP,
            signal.SIGQUIT,
        ):
            with self.subTest(way):
                self.start("--bus=sim", "top")
                self.see(b"quit")
                self.assertNotEqual(termios.tcgetattr(self.tty), self.before)
                if isinstance(way, bytes):
                    self.keyboard.write(way)
                else:
                    self.process.send_signal(way)
                self.ends_restored()

    def test_top_ends_when_its_terminal_does(self):
        self.start("--bus=sim", "top", size=(2, 5))
        self.see(b"load")
        self.keyboard.close()
        self.assertIn(self.process.wait(PATIENCE), (0, 1))

    def test_top_polls_when_asked(self):
        self.start("--bus=sim", "top", "--poll")
        self.see(b"fenacom")
        self.see(b"2.7648")

    def test_top_shows_traffic_sends_nothing_and_outlasts_the_bus(self):
        server = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        server.settimeout(PATIENCE)
        bus = f"--bus=slcan-tcp:127.0.0.1:{server.getsockname()[1]}"
        self.start(bus, "top", "--device=3=fenacom")
        for frames, texts in (
            (b"t703105\rt183439300000\r", [b"operational", b"12345"]),
            (b"t0838038F110000000000\r", [b"guarding"]),
        ):
            with server.accept()[0] as adapter:
                adapter.settimeout(PATIENCE)
                sent = b""
                while b"O\r" not in sent:
                    part = adapter.recv(100)
                    adapter.sendall(b"\r" * part.count(b"\r"))
                    sent += part
                adapter.sendall(frames)
                for text in texts:
                    self.see(text)
                adapter.shutdown(socket.SHUT_WR)
                sent += b"".join(iter(lambda: adapter.recv(100), b""))
                self.assertNotRegex(sent, rb"[tTrR][0-9A-F]{4}")
        self.keyboard.write(b"q")
        self.ends_restored()

    def test_an_action_asks_first(self):
        for answer, text, code in (
            (b"\n", b"nothing was done", 1),
            (b"y\n", b"is done", 0),
        ):
            self.start("--bus=sim", "set", "1", "clear-energy")
            self.see(b"[y/N]")
            self.keyboard.write(answer)
            self.see(text)
            self.assertEqual(self.process.wait(PATIENCE), code)
