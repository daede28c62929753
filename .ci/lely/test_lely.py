"""Lely's dcf-tools read the files that the command writes."""

import json
import os
import struct
import subprocess
import tempfile
import unittest
from pathlib import Path

import dcf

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

    def test_the_other_spelling_is_refused(self):
        file = self.export("pm3133", "--for", "python-canopen")
        self.assertRegex(self.call("dcfchk", file).stderr, "invalid entry .*: Unit")


unittest.main()
