"""`canopen decode` beside other people's captures, writers and readers."""

import csv
import gzip
import json
import os
import random
import subprocess
import tempfile
import unittest
from pathlib import Path

import can

TRACES = Path(os.environ["REFERENCE"]) / "traces"
CAPTURES = TRACES.with_name("captures")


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


def tshark(*arguments):
    """It warns on stderr when it runs as root."""
    command = ["tshark", "-n", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def read_by_tshark(path):
    fields = "frame.time_epoch can.id can.flags.xtd can.flags.rtr can.len data.data"
    rows = tshark("-r", path, "-Tfields", *(f"-e{field}" for field in fields.split()))
    for row in rows.splitlines():
        time, number, extended, remote, length, data = row.split("\t")
        yield can.Message(
            timestamp=float(time),
            arbitration_id=int(number, 0),
            is_extended_id=extended in ["1", "True"],
            is_remote_frame=remote in ["1", "True"],
            dlc=int(length),
            data=bytes.fromhex(data),
        )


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
            ("a.blf", None, ["data", "remote", "fd"]),
            ("a.csv", None, ["data", "remote"]),
            ("a.asc.gz", None, ["data", "remote", "fd"]),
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

    def test_real_pcapng_reads_as_tshark_reads_it_also_as_pcap_and_gzip(self):
        for name in ["epos-canopen_ok.pcapng", "ngblume-SDO.pcapng"]:
            with self.subTest(name), tempfile.TemporaryDirectory() as folder:
                path, copy = CAPTURES / name, Path(folder) / "copy"
                messages, ours = list(read_by_tshark(path)), objects(path)
                self.assert_frames(path, messages)
                self.assertAlmostEqual(ours[0]["time"], messages[0].timestamp, 5)
                self.assertEqual([line for line in ours if "problem" in line], [])
                for kind in ["pcap", "nsecpcap"]:
                    run("editcap", "-F", kind, path, copy)
                    self.assert_frames(copy, messages)
                copy.write_bytes(gzip.compress(path.read_bytes()))
                self.assertEqual(objects(copy), ours)

    def test_blf_of_many_containers_reads_as_python_can_and_tshark_read_it(self):
        for level in [0, 6]:
            with self.subTest(level), tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "a.blf"
                with can.BLFWriter(path, compression_level=level) as writer:
                    writer.max_container_size = 1001
                    for message in traffic(["data"]):
                        writer(message)
                with can.BLFReader(path) as reader:
                    self.assert_frames(path, reader)
                self.assert_frames(path, read_by_tshark(path))
                self.assertEqual(objects(path)[0]["time"], 1_700_000_000)

    def test_a_real_minimon_trace_has_the_rows_that_a_csv_reader_finds(self):
        path = CAPTURES / "ixxat-minimon3.trc"
        rows = csv.reader(path.read_text().splitlines()[7:], delimiter=";")
        messages = (
            can.Message(
                timestamp=sum(
                    float(n) * 60**p for p, n in enumerate(time.split(":")[::-1])
                ),
                arbitration_id=int(number, 16),
                is_extended_id=False,
                is_remote_frame=bool(flags),
                dlc=int(data.split()[-1]) if flags else None,
                data=None if flags else bytes.fromhex(data),
            )
            for time, number, _, flags, data in rows
        )
        self.assert_frames(path, messages)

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
