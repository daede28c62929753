"""The image in $FIRMWARE under QEMU, against python-canopen and the command in $CANOPEN.

The shaft turns at ten steps a second of QEMU's time, which never runs ahead of ours. So positions
are bounded by the time that has passed, and nothing depends on how fast the machine is.
"""

import json
import os
import queue
import socket
import subprocess
import threading
import time
import unittest

import canopen
from canopen.objectdictionary import datatypes

PATIENCE = 20
QEMU = "qemu-system-arm -M mps2-an386 -display none -monitor none -nic none"


class Firmware(unittest.TestCase):
    def setUp(self):
        # QEMU inherits a socket that already listens, so the port is ours and needs no waiting for.
        with socket.create_server(("127.0.0.1", 0)) as listener:
            self.port = listener.getsockname()[1]
            serial = (
                f"socket,id=uart,fd={listener.fileno()},server=on,wait=off,nodelay=on"
            )
            qemu = subprocess.Popen(
                QEMU.split()
                + ["-chardev", serial, "-serial", "chardev:uart"]
                + ["-kernel", os.environ["FIRMWARE"]],
                pass_fds=[listener.fileno()],
            )
        self.addCleanup(qemu.wait)
        self.addCleanup(qemu.kill)
        self.started = time.monotonic()

    def assert_moved_from(self, preset, positions, sign=1):
        """The positions begin at the preset, and go one way no faster than the shaft."""
        travel = [sign * (position - preset) for position in positions]
        self.assertEqual(travel, sorted(travel))
        self.assertGreaterEqual(travel[0], 0)
        self.assertLessEqual(travel[-1], 10 * (time.monotonic() - self.started) + 1)


def dictionary():
    """The objects that the tests use, as the encoder's manual gives them."""
    od = canopen.ObjectDictionary()
    u8, u16, u32 = datatypes.UNSIGNED8, datatypes.UNSIGNED16, datatypes.UNSIGNED32

    def variable(index, sub, data_type):
        entry = canopen.objectdictionary.ODVariable(f"{index:X}:{sub}", index, sub)
        entry.data_type = data_type
        return entry

    for index, data_type in {
        0x1000: u32,
        0x1008: datatypes.VISIBLE_STRING,
        0x1017: u16,
        0x6000: u16,
        0x6001: u32,
        0x6003: u32,
        0x6004: u32,
        0x6200: u32,
    }.items():
        od.add_object(variable(index, 0, data_type))
    communication = {0: u8, 1: u32, 2: u8, 3: u16, 5: u16}
    mapping = {0: u8, 1: u32}
    for index, members in {
        0x1010: {0: u8, 1: u32},
        0x1800: communication,
        0x1801: communication,
        0x1A00: mapping,
        0x1A01: mapping,
    }.items():
        record = canopen.objectdictionary.ODRecord(f"{index:X}", index)
        for sub, data_type in members.items():
            record.add_member(variable(index, sub, data_type))
        od.add_object(record)
    return od


class PythonCanopen(Firmware):
    def setUp(self):
        super().setUp()
        self.network = canopen.Network()
        self.network.NOTIFIER_CYCLE = 0.05
        self.network.connect(
            interface="slcan",
            channel=f"socket://127.0.0.1:{self.port}",
            bitrate=125000,
            sleep_after_open=0,
        )
        self.addCleanup(self.network.disconnect)
        self.network.lss.RESPONSE_TIMEOUT = PATIENCE
        self.node = self.add_node(1)
        self.assertEqual(self.node.sdo[0x1000].raw, 0x00020196)

    def add_node(self, node_id):
        node = self.network.add_node(node_id, dictionary())
        node.sdo.RESPONSE_TIMEOUT = PATIENCE
        return node

    def positions(self, number):
        received = queue.Queue()
        self.node.tpdo.read()
        self.node.tpdo[number].add_callback(lambda pdo: received.put(pdo[0x6004].raw))
        return received

    def frames(self, cob_id):
        received = queue.Queue()
        self.network.subscribe(
            cob_id, lambda _id, data, _time: received.put(bytes(data))
        )
        return received

    def test_the_first_tpdo_follows_the_shaft_from_a_preset(self):
        self.assertEqual(self.node.sdo[0x1008].raw, "FMMC")
        self.node.sdo[0x6000].raw = 1
        self.node.sdo[0x6003].raw = 1_000_000
        self.node.sdo[0x6200].raw = 0
        received = self.positions(1)
        self.node.nmt.state = "OPERATIONAL"
        positions = [received.get(timeout=PATIENCE) for _ in range(4)]
        self.assertEqual(len(set(positions)), 4)
        self.assert_moved_from(1_000_000, positions, sign=-1)

    def test_the_second_tpdo_answers_every_third_sync(self):
        self.node.sdo[0x1801][2].raw = 3
        self.node.sdo[0x6003].raw = 5000
        received = self.positions(2)
        self.node.nmt.state = "OPERATIONAL"
        for sync in range(1, 7):
            self.network.sync.transmit()
            # The reply comes after any PDO that the SYNC caused.
            self.node.sdo.upload(0x1000, 0)
            self.assertEqual(received.qsize(), sync // 3)
        self.assert_moved_from(5000, [received.get(), received.get()])

    def test_systick_times_the_heartbeat(self):
        heartbeats = self.frames(0x701)
        begun = time.monotonic()
        self.node.sdo[0x1017].raw = 100
        self.assertEqual(
            [heartbeats.get(timeout=PATIENCE) for _ in range(4)], [b"\x7f"] * 4
        )
        self.assertGreater(time.monotonic() - begun, 0.25)

    def test_saved_settings_move_with_a_node_id_from_lss(self):
        with self.assertRaises(canopen.SdoAbortedError) as refusal:
            self.node.sdo[0x6001].raw = 360
        self.assertEqual(refusal.exception.code, 0x06090030)
        self.node.sdo[0x6001].raw = 256
        self.node.store()
        self.node.sdo[0x6001].raw = 512
        boot_ups, lss = self.frames(0x709), self.network.lss
        self.node.nmt.state = "STOPPED"
        self.assertTrue(lss.send_switch_state_selective(0x400, 1, 0x00010001, 1))
        lss.configure_node_id(9)
        lss.store_configuration()
        self.node.nmt.state = "RESET"
        self.assertEqual(boot_ups.get(timeout=PATIENCE), b"\x00")
        self.assertEqual(self.add_node(9).sdo[0x6001].raw, 256)


class Command(Firmware):
    def arguments(self, line):
        bus = f"--bus slcan-tcp:127.0.0.1:{self.port} --timeout {PATIENCE}000"
        return [os.environ["CANOPEN"], *bus.split(), *line.split()]

    def attempt(self, line):
        return subprocess.run(
            self.arguments(line),
            capture_output=True,
            text=True,
            timeout=3 * PATIENCE,
            check=False,
        )

    def succeed(self, line):
        result = self.attempt(line)
        self.assertEqual(result.returncode, 0, f"{line}: {result.stderr}")
        return result.stdout.strip()

    def test_it_passes_the_check(self):
        result = subprocess.run(
            self.arguments("check 1 --yes --alone --json"),
            capture_output=True,
            text=True,
            timeout=15 * PATIENCE,
            check=False,
        )
        self.assertEqual(result.returncode, 0, result.stdout + result.stderr)
        lines = map(json.loads, result.stdout.splitlines())
        passed = {line["case"] for line in lines if line["result"] == "pass"}
        self.assertLessEqual({"tpdo.cyclic", "lss.fastscan", "storage.restore"}, passed)

    def test_it_configures_the_encoder_and_monitors_its_pdos(self):
        self.succeed("write 1 6003:00 70000 --type u32")
        self.succeed("write 1 6200:00 20 --type u32")
        self.assertEqual(int(self.succeed("read 1 1800:05 --type u16"), 0), 20)
        refused = self.attempt("write 1 6001:00 360 --type u32")
        self.assertEqual(refused.returncode, 1)
        self.assertIn("06090030", refused.stderr)
        self.succeed("nmt start 1")

        arguments = self.arguments("monitor --json --device 1=fenacom")
        positions = []
        with subprocess.Popen(arguments, stdout=subprocess.PIPE) as monitor:
            watchdog = threading.Timer(PATIENCE, monitor.kill)
            watchdog.start()
            try:
                for frame in map(json.loads, monitor.stdout):
                    if frame["kind"] == "pdo":
                        (value,) = frame["values"]
                        self.assertEqual((frame["id"], value["index"]), (0x181, 0x6004))
                        positions.append(value["value"])
                    if len(set(positions)) == 3:
                        break
            finally:
                watchdog.cancel()
                monitor.kill()
        self.assertEqual(len(set(positions)), 3)
        self.assert_moved_from(70000, positions)


class Adapter(Firmware):
    def test_bad_lines_are_refused_and_another_bit_rate_is_not_heard(self):
        request, reply = b"t60184000100000000000\r", b"z\rt58184300100096010200\r"
        with (
            socket.create_connection(("127.0.0.1", self.port), PATIENCE) as link,
            link.makefile("rb") as replies,
        ):
            for line, expected in [
                (request, b"\a"),
                (b"O\r", b"\rt701100\r"),
                (b"t601840001000\r", b"\a"),
                (b"t6019400010000000000000\r", b"\a"),
                (b"t8000\r", b"\a"),
                (b"t60G0\r", b"\a"),
                (b"T000006018" + b"00" * 100 + b"\r", b"\a"),
                (b"T1FFFFFFF0\r", b"Z\r"),
                (b"r7011\r\n", b"z\rt70117F\r"),
                (b"C\rS6\rO\r" + request, b"\r\r\rz\r"),
                (b"C\rS4\rO\r" + request, b"\r\r\r" + reply),
            ]:
                link.sendall(line)
                self.assertEqual(replies.read(len(expected)), expected, line)
