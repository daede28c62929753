"""`canopen decode` beside other people's captures, writers and readers."""

import json
import os
import random
import subprocess
import tempfile
import unittest
from pathlib import Path

import can

TRACES = Path(os.environ["REFERENCE"]) / "traces"


def run(*command, stdin=None):
    done = subprocess.run(
        command, input=stdin, capture_output=True, text=True, check=False
    )
    if done.returncode or done.stderr:
        raise AssertionError(f"{command}: exit {done.returncode}: {done.stderr}")
    return done.stdout


def decode(path, *options):
    return run(os.environ["CANOPEN"], "decode", path, *options)


def objects(path):
    return [json.loads(line) for line in decode(path, "--json").splitlines()]


def as_candump(message):
    """Without the flags of CAN FD, which some formats lack."""
    head = f"{message.arbitration_id:0{8 if message.is_extended_id else 3}X}#"
    if message.is_remote_frame:
        return head + f"R{message.dlc or ''}"
    return head + ("#" if message.is_fd else "") + message.data.hex().upper()


def without_flags(frame):
    head, mark, rest = frame.partition("##")
    return head + mark + rest[1:]


def traffic(kinds):
    chance = random.Random(2)
    for count in range(300):
        kind, extended = chance.choice(kinds), chance.random() < 0.3
        length = chance.choice([0, 1, 8, 12, 64] if kind == "fd" else range(9))
        yield can.Message(
            timestamp=1_700_000_000 + count / 100,
            channel="can0",
            arbitration_id=chance.getrandbits(29 if extended else 11),
            is_extended_id=extended,
            is_remote_frame=kind == "remote",
            is_fd=kind == "fd",
            dlc=0 if kind == "remote" else length,
            data=None if kind == "remote" else chance.randbytes(length),
        )


class Captures(unittest.TestCase):
    def assert_frames(self, path, messages):
        ours, messages = objects(path), list(messages)
        self.assertGreater(len(messages), 100)
        self.assertEqual(
            [without_flags(line["frame"]) for line in ours],
            [as_candump(m) for m in messages],
        )
        for line, message in zip(ours, messages):
            since_start = message.timestamp - messages[0].timestamp
            self.assertAlmostEqual(
                line["time"] - ours[0]["time"], since_start, delta=0.0011
            )

    def test_the_meters_readings_have_units(self):
        text = decode(TRACES / "pm311x-tpdo9.log", "--device", "1=pm3114")
        self.assertRegex(text, r"181#.* = -0\.017188 kW, .* = -1\.8758 kWh\n")
        self.assertRegex(
            text, r"182#.* node 1 TPDO 9: .* = 0\.024921 kvar, .* = 0\.018220 kVA\n"
        )

    def test_sdo_transfers_are_joined(self):
        path = TRACES / "pm311x-sdo.log"
        self.assertIn('= "213x-CPS"', decode(path))
        self.assertIn("abort 06090011h", decode(path))
        self.assertEqual(objects(path)[-1]["abort"], 0x06090011)

    def test_real_traces_read_as_python_can_reads_them(self):
        for name in ["pcan1-v1.1.trc", "pcan3-v2.1.head.trc"]:
            with self.subTest(name), can.TRCReader(TRACES / name) as reader:
                self.assert_frames(TRACES / name, reader)

    def test_files_from_python_can(self):
        for name, version, kinds in [
            ("a.log", None, ["data", "remote", "fd"]),
            ("a.asc", None, ["data", "remote", "fd"]),
            ("a.trc", can.TRCFileVersion.V1_0, ["data"]),
            ("a.trc", can.TRCFileVersion.V2_1, ["data"]),
        ]:
            with (
                self.subTest(name, version=version),
                tempfile.TemporaryDirectory() as folder,
            ):
                path = Path(folder) / name
                with can.Logger(path) as writer:
                    if version:
                        writer.file_version = version
                    for message in traffic(kinds):
                        writer(message)
                self.assert_frames(path, traffic(kinds))

    def test_files_from_can_utils(self):
        messages = list(traffic(["data", "remote", "fd"]))
        log = "".join(
            f"({m.timestamp:.6f}) can0 {as_candump(m).replace('##', '##1')}\n"
            for m in messages
        )
        for command in [
            "log2long",
            "log2asc can0",
            "log2asc -f can0",
            "log2asc -4 -n -r can0",
        ]:
            with self.subTest(command), tempfile.NamedTemporaryFile("w") as file:
                file.write(run(*command.split(), stdin=log))
                file.flush()
                self.assert_frames(file.name, messages)


if __name__ == "__main__":
    unittest.main()
