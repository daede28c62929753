"""`watch`, `get` and `set` against pymodbus, with the registers of the PM-3133's manual."""

import asyncio
import json
import logging
import os
import select
import struct
import subprocess
import threading
import tty
import unittest

from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

CANOPEN = os.environ["CANOPEN"]
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
FLOATS = {0x1100: 230.5, 0x1112: 110.25, 0x113A: -7.5, 0x1142: 81234.5, 0x1148: 50.0}


def registers(address, *values):
    return SimData(address, values=list(values), datatype=DataType.REGISTERS)


def floats(address, count, values):
    """Low word first."""
    words = []
    for at in range(address, address + count, 2):
        high, low = struct.unpack(">HH", struct.pack(">f", values.get(at, 0.0)))
        words += [low, high]
    return registers(address, *words)


def device(unit, model, action=None):
    coils = [SimData(0x1000, values=[False] * 32, datatype=DataType.BITS)]
    holding = [
        registers(0x1003, 100, 1),
        registers(0x100A, 5, 0, 0, 0x55),
        registers(0x1010, 0, 0, 0),
    ]
    inputs = [
        registers(0x200, 13, 1, model, 2, 0x0107),
        floats(0x1100, 80, FLOATS),
        floats(0x116A, 4, {0x116C: 6.5}),
    ]
    discrete = [SimData(0, values=[False] * 16, datatype=DataType.BITS)]
    return SimDevice(unit, (coils, discrete, holding, inputs), action=action)


class Meter:
    """What holds for both. Unit 1 is a meter, unit 2 is not, and unit 3 forgets what is written."""

    def setUp(self):
        self.writes, self.garble = [], lambda packet: packet
        self.loop = asyncio.new_event_loop()
        thread = threading.Thread(target=self.loop.run_forever)
        thread.start()
        self.addCleanup(self.loop.close)
        self.addCleanup(thread.join)
        self.addCleanup(self.loop.call_soon_threadsafe, self.loop.stop)
        self.prepare()
        self.call(self.serve())
        self.addCleanup(lambda: self.call(self.server.shutdown()))

    def call(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(30)

    async def serve(self):
        async def forget(function, start, address, count, held, written):
            if function == 3:
                held[0x1004 - start] = 1

        def trace_pdu(is_sent, pdu):
            if not is_sent and pdu.function_code in (5, 6, 15, 16):
                self.writes.append((pdu.address, (pdu.registers or pdu.bits)[0]))
            return pdu

        self.server = self.make_server(
            [device(1, 3133), device(2, 3033), device(3, 3133, forget)],
            trace_pdu=trace_pdu,
            trace_packet=lambda is_sent, it: self.garble(it) if is_sent else it,
        )
        await self.server.serve_forever(background=True)
        self.started()

    def started(self):
        pass

    def line(self, arguments, timeout=10000):
        return [
            CANOPEN,
            *arguments.split(),
            "--modbus",
            self.address,
            f"--timeout={timeout}",
        ]

    def command(self, arguments, code=0, timeout=10000):
        done = subprocess.run(
            self.line(arguments, timeout),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=False,
        )
        self.assertEqual(done.returncode, code, done.stderr)
        return done.stderr if code else done.stdout.strip()

    def test_watch(self):
        found = json.loads(self.command("watch --count 1 --json"))
        values = {it["name"]: it["value"] for it in found["values"] if it["value"]}
        expected = {
            "Voltage A": 230.5,
            "Voltage B": 110.25,
            "Active power total": -7.5,
            "Active energy total": 81234.5,
            "Frequency A": 50,
            "Current THD": 6.5,
        }
        self.assertEqual((values, len(found["values"])), (expected, 42))
        self.assertEqual(self.command("get 1 voltage-b"), "110.25 V")
        self.assertRegex(self.command("get 1"), r"wiring +3P4W\n")
        self.assertEqual(self.writes, [])

    def test_set(self):
        for setting in (
            "pt-ratio 6",
            "wiring 3P3W2CT",
            "relay-1 on",
            "clear-energy --yes",
        ):
            self.command(f"set 1 {setting}")
        self.assertEqual(self.command("get 1 pt-ratio"), "6")
        self.assertEqual(
            self.writes, [(0x1003, 600), (0x100A, 3), (0x1001, True), (0x100B, 0x55)]
        )
        self.assertIn("reads back as 1", self.command("set 3 ct-ratio 40", 1))

    def test_refusals_write_nothing(self):
        self.assertIn("--yes", self.command("set 1 factory-reset", 2))
        self.assertIn("cannot be 0", self.command("set 1 ct-ratio 0", 1))
        self.assertIn("3033", self.command("set 2 ct-ratio 40", 1))
        self.assertIn("Modbus exception", self.command("set 9 ct-ratio 40", 1))
        self.assertEqual(self.writes, [])

    def test_a_broken_reply_is_no_value(self):
        self.garble = lambda packet: packet[:-1]
        self.assertIn("no reply in time", self.command("get 1 wiring", 1, 300))
        self.garble = lambda packet: bytes([packet[0] ^ 1]) + packet[1:]
        self.assertIn("invalid reply", self.command("get 1 wiring", 1))


class Tcp(Meter, unittest.TestCase):
    def prepare(self):
        self.port = 0

    def make_server(self, devices, **options):
        return ModbusTcpServer(devices, address=("127.0.0.1", self.port), **options)

    def started(self):
        self.port = self.server.transport.sockets[0].getsockname()[1]
        self.address = f"tcp:127.0.0.1:{self.port}"

    def test_a_logger_outlasts_the_server(self):
        line = self.line("watch --csv --interval 50 --value voltage-a")
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        watch = self.enterContext(subprocess.Popen(line, **pipes))
        self.addCleanup(watch.kill)
        self.assertTrue(any("230.5" in row for row in watch.stdout))
        self.call(self.server.shutdown())
        self.assertTrue(any("refused" in row for row in watch.stdout))
        self.call(self.serve())
        self.assertTrue(any("230.5" in row for row in watch.stdout))


class Rtu(Meter, unittest.TestCase):
    def prepare(self):
        """Two ptys, joined as by a cable."""
        (one, ours), (other, theirs) = os.openpty(), os.openpty()
        for descriptor in (one, ours, other, theirs):
            tty.setraw(descriptor)
            self.addCleanup(os.close, descriptor)
        self.address, self.port = f"rtu:{os.ttyname(ours)}@19200", os.ttyname(theirs)
        unplugged = threading.Event()

        def carry():
            while not unplugged.is_set():
                for end in select.select([one, other], [], [], 0.05)[0]:
                    os.write(one + other - end, os.read(end, 512))

        cable = threading.Thread(target=carry)
        cable.start()
        self.addCleanup(cable.join)
        self.addCleanup(unplugged.set)

    def make_server(self, devices, **options):
        return ModbusSerialServer(devices, port=self.port, baudrate=19200, **options)
