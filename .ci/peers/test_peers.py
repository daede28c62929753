"""The command, and with it the client, drives nodes of two other stacks."""

import json
import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

CANOPEN = os.environ["CANOPEN"]
HERE = Path(__file__).parent
SETTINGS = {
    "Setpoint": (0x2000, 3, "-17", "321"),
    "Gain": (0x2001, 8, "1.5", "-0.25"),
    "Label": (0x2002, 9, "more than one segment", "the left pump"),
}


class Peer:
    """What holds for both. Each has node 10, with the same objects."""

    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.eds = self.folder / "peer.eds"
        self.eds.write_text(
            "".join(
                f"[{index:X}]\nParameterName={name}\nDataType={kind}\nAccessType=rw\n"
                for name, (index, kind, *_) in SETTINGS.items()
            )
        )
        self.own_eds = self.folder / "own.eds"
        # The simulation is only the bus: its device has no node-ID.
        sim = self.spawn(CANOPEN, "sim", "--listen", "0", "fenacom@255")
        address = sim.stdout.readline().split()[-1]
        self.bus = [CANOPEN, "--bus", f"slcan-tcp:{address}"]
        self.monitor = self.spawn(
            *self.bus, "monitor", "--json", stderr=subprocess.PIPE
        )
        self.spawn(*self.PROGRAM, address.split(":")[1], self.own_eds)
        self.await_frame("70A#7F")

    def spawn(self, *arguments, stderr=None):
        process = subprocess.Popen(
            arguments, stdout=subprocess.PIPE, stderr=stderr, text=True
        )
        self.addCleanup(process.communicate)
        self.addCleanup(process.kill)
        return process

    def await_frame(self, frame):
        """Returns the frames before it. Heartbeats keep the lines coming."""
        frames = []
        while (line := json.loads(self.monitor.stdout.readline()))["frame"] != frame:
            frames.append(line["frame"])
            self.assertLess(len(frames), 2000, f"no {frame}")
        return frames

    def command(self, *arguments, code=0, timeout=10):
        line = [*self.bus, "--timeout", timeout * 1000, *arguments]
        done = subprocess.run(
            [*map(str, line)], capture_output=True, text=True, check=False
        )
        self.assertEqual(done.returncode, code, done.stderr)
        return (done.stderr if code else done.stdout).rstrip("\n")

    def values(self):
        return [self.command("read", 10, name, "--eds", self.eds) for name in SETTINGS]

    def test_scan_and_nmt(self):
        found = json.loads(self.command("scan", "--json", timeout=2))
        identity = {"vendor": 0x1234, "product": 2, "revision": 3, "serial": 4}
        self.assertEqual(found, found | identity | {"node": 10, "name": self.NAME})
        for action, state in [("start", "05"), ("preop", "7F")]:
            self.command("nmt", action, 10)
            self.await_frame(f"70A#{state}")

    def test_values_are_read_written_and_restored(self):
        defaults, changed = ([row[at] for row in SETTINGS.values()] for at in (2, 3))
        self.assertEqual(self.values(), defaults)
        backup = self.folder / "backup.dcf"
        self.command("backup", 10, "--eds", self.eds, "--out", backup)
        for name, text in zip(SETTINGS, changed, strict=True):
            self.command("write", 10, name, text, "--eds", self.eds)
        self.assertEqual(self.values(), changed)
        self.command("configure", 10, backup)
        self.assertEqual(self.values(), defaults)

    def test_aborts_are_named(self):
        self.assertRegex(
            self.command("read", 10, 3000, code=1), "3000h:00: .*06020000h"
        )
        refusal = self.command("write", 10, "1018:1", 1, code=1)
        self.assertRegex(refusal, "1018h:01: read-only")

    def test_segmented_and_block_transfers(self):
        file = self.folder / "image"
        # More than one block. durand ends a block read of a multiple of 7 bytes wrongly.
        for size, options in [(100, []), (1000, ["--block"])]:
            data = bytes(number % 251 + 1 for number in range(size))
            file.write_bytes(data)
            self.command("write", 10, 2003, "--in", file, *options)
            file.unlink()
            self.command("read", 10, 2003, "--out", file, *options)
            self.assertEqual(file.read_bytes(), data)
        # Neither direction fell back to segments.
        self.await_frame("58A#A100000000000000")
        self.await_frame("60A#A100000000000000")

    def test_the_check_finds_its_faults(self):
        self.monitor.kill()
        check = ["check", "10", "--eds", self.own_eds, "--yes", "--json", *self.OPTIONS]
        done = subprocess.run(
            [*self.bus, *check], capture_output=True, text=True, check=False
        )
        self.assertEqual(done.returncode, 1, done.stderr)
        self.assertNotIn("put back:", done.stderr)
        lines = map(json.loads, done.stdout.splitlines())
        failed = {line["case"] for line in lines if line["result"] == "fail"}
        # A loaded machine may hide a frame that should not have come.
        self.assertLessEqual(failed, set(self.FAULTS.split()), done.stdout)
        self.assertLessEqual(set(self.SURE.split()), failed)


class Durand(Peer, unittest.TestCase):
    NAME = "durand"
    OPTIONS = ("--alone",)
    FAULTS = """sdo.no-sub-index block.upload block.lengths block.sequence
        block.download-retransmission pdo.types pdo.locked tpdo.cyclic mapping.locked
        mapping.too-many mapping.too-long mapping.unmappable emcy.frame emcy.register
        sync.identifier identifiers.sync identifiers.emcy identifiers.pdo
        nmt.reset-communication nmt.reset-node lss.identify defaults.values
        tpdo.identifier rpdo.identifier emcy.identifier"""
    SURE = "block.upload block.lengths tpdo.cyclic mapping.too-long nmt.reset-node"
    PROGRAM = (sys.executable, HERE / "device.py")


class Npm(Peer, unittest.TestCase):
    NAME = "npm canopen"
    # A value that is too short, or a new block size, ends its process.
    OPTIONS = ("--without", "sdo.too-short,sdo.download-size,block.upload")
    FAULTS = """sdo.no-sub-index sdo.too-long sdo.abandoned-upload sdo.abandoned-download
        block.size block.sequence block.upload-retransmission block.download-retransmission
        block.abandoned-download block.lengths nmt.boot-up"""
    SURE = "sdo.no-sub-index sdo.too-long block.upload-retransmission nmt.boot-up"
    PROGRAM = ("node", HERE / "device.js")


unittest.main()
