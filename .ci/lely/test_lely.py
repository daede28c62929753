"""Lely's dcf-tools read the files that the command writes, and write those that it reads."""

import json
import os
import struct
import subprocess
import tempfile
import unittest
from pathlib import Path

import can
import dcf
import yaml

CANOPEN = os.environ["CANOPEN"]
SAMPLE = Path(__file__).parents[2] / "canopen-tools/samples/device.eds"
NODES = {"pm3133": 1, "pm3112": None, "pm3114": 2, "fenacom": 3}
NODES |= {"cia402": None, "cia401": None}
# The FenaCOM's manual gives its error count 32 bits.
FORCED = {"fenacom": ["DataType should be UNSIGNED8 in [1003sub0]"]}


class Lely(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def call(self, *arguments):
        return subprocess.run(
            [*map(str, arguments)],
            cwd=self.folder,
            capture_output=True,
            text=True,
            check=False,
        )

    def succeed(self, *arguments):
        done = self.call(*arguments)
        self.assertEqual(done.returncode, 0, done.stderr)
        return done.stdout

    def export(self, *arguments):
        file = self.folder / "device.eds"
        file.write_text(self.succeed(CANOPEN, "eds", "export", *arguments))
        return file

    def assert_accepted(self, file, forced=()):
        done = self.call("dcfchk", "-n", 5, file)
        lines = [line.partition("UserWarning: ")[2] for line in done.stderr.split("\n")]
        complaints = [line for line in lines if line and "pkg_resources" not in line]
        self.assertEqual((done.returncode, complaints), (bool(forced), [*forced]))

        setting = {"index": 0x1800, "sub_index": 2, "value": 7}
        node = {"dcf": str(file), "node_id": 5, "sdo": [setting]}
        network = {"master": {"node_id": 1}, "device": node}
        (self.folder / "network.yml").write_text(json.dumps(network))
        self.succeed(
            "dcfgen", "-r", *(["--no-strict"] if forced else []), "network.yml"
        )
        request = struct.pack("<HBLB", 0x1800, 2, 1, 7)
        self.assertIn(request, (self.folder / "device.bin").read_bytes())
        self.assertIn("[1F22sub5]", (self.folder / "master.dcf").read_text())

    def test_each_profiles_export(self):
        for profile in NODES:
            with self.subTest(profile):
                self.assert_accepted(self.export(profile), FORCED.get(profile, ()))

    def test_backups_by_a_profile(self):
        bus = ["--bus", "sim", "--timeout", 10000]
        for profile, node in NODES.items():
            if node:
                self.succeed(CANOPEN, *bus, "backup", node, "--out", "backup.dcf")
                self.assert_accepted(
                    self.folder / "backup.dcf", FORCED.get(profile, ())
                )

    def test_a_real_keeps_its_value(self):
        file = self.folder / "lely.eds"
        self.succeed(CANOPEN, "eds", "convert", SAMPLE, "--for", "lely", "--out", file)
        self.assert_accepted(file)
        device = dcf.Device.from_dcf(str(file), {"NODEID": 5})
        [gain] = [item for item in device.values() if item.name == "Gain"]
        self.assertEqual(gain[0].parse_value(), 1.5)

    def start(self, *arguments):
        child = subprocess.Popen(
            ["timeout", "60", CANOPEN, *map(str, arguments)],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.enterContext(child)
        self.addCleanup(child.terminate)
        return child.stdout

    def generate(self, **sensor):
        """Has dcfgen describe a network of the sample and an encoder, and simulates it."""
        sample = self.folder / "sample.eds"
        self.succeed(
            CANOPEN, "eds", "convert", SAMPLE, "--for", "lely", "--out", sample
        )
        tpdo = {"cob_id": 0x1A5, "transmission": 1, "mapping": [{"index": 0x2001}]}
        network = {
            "options": {"heartbeat_multiplier": 20},
            "master": {"node_id": 1, "heartbeat_producer": 100, "sync_period": 50000},
            "sensor": {
                "dcf": str(sample),
                "node_id": 5,
                "mandatory": True,
                "heartbeat_producer": 200,
                "heartbeat_consumer": True,
                "tpdo": {1: tpdo},
                "sdo": [{"index": 0x2001, "value": 250}],
                **sensor,
            },
            "encoder": {"dcf": str(self.export("fenacom")), "node_id": 3},
        }
        (self.folder / "network.yml").write_text(yaml.safe_dump(network))
        self.succeed("dcfgen", "-r", "--no-strict", "network.yml")
        sim = self.start("sim", "--listen", "127.0.0.1:0", "sample.eds@5", "fenacom@3")
        address = sim.readline().split()[-1]
        return address, ["--bus", f"slcan-tcp:{address}", "--timeout", 10000]

    def await_lines(self, lines, *wanted):
        seen = ""
        while not all(text in seen for text in wanted):
            line = lines.readline()
            self.assertTrue(line, seen)
            seen += line
        return seen

    def test_a_generated_network_boots(self):
        address, bus = self.generate()
        up = self.start(*bus, "up", "master.dcf")
        seen = self.await_lines(up, "node 5: started", "node 3: started")
        self.assertNotIn("failed", seen)
        missing = {(0x1A5, b"\xfa\0"), (0x701, b"\5"), (0x705, b"\5")}
        channel = f"socket://{address}"
        with can.Bus(interface="slcan", channel=channel, sleep_after_open=0) as tap:
            for _ in range(200):
                frame = tap.recv(10)
                missing.discard((frame.arbitration_id, bytes(frame.data)))
                if not missing:
                    break
        self.assertEqual(missing, set())

    def test_the_serial_number_beside_the_dcf_is_checked(self):
        _, bus = self.generate(serial_number=0x7654)
        seen = self.await_lines(self.start(*bus, "up", "master.dcf"), "boot status O")
        self.assertNotIn("started", seen)

    def test_concise_files_go_both_ways(self):
        _, bus = self.generate()
        self.succeed(CANOPEN, *bus, "configure", 5, "sensor.bin")
        self.succeed(
            CANOPEN, *bus, "backup", 5, "--eds", "sample.eds", "--out", "5.dcf"
        )
        self.succeed(CANOPEN, "eds", "concise", "5.dcf", "--out", "5.bin")
        ours = (self.folder / "5.bin").read_bytes()
        steps = [
            dcf.UNSIGNED32.concise_value(0x1800, 1, 0x800001A5),
            dcf.UNSIGNED8.concise_value(0x1A00, 0, 0),
            dcf.UNSIGNED32.concise_value(0x1A00, 1, 0x20010010),
            dcf.UNSIGNED8.concise_value(0x1A00, 0, 1),
            dcf.UNSIGNED32.concise_value(0x1800, 1, 0x1A5),
        ]
        places = [ours.index(step) for step in steps]
        self.assertEqual(places, sorted(places))

    def test_the_other_spelling_is_refused(self):
        file = self.export("pm3133", "--for", "python-canopen")
        self.assertRegex(self.call("dcfchk", file).stderr, "invalid entry .*: Unit")


unittest.main()
