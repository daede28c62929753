"""The command drives a python-canopen LocalNode."""

import json
import os
import pty
import subprocess
import time

import canopen
from test_bench import CANOPEN, SAMPLE, Bench


class LocalNode(Bench):
    def setUp(self):
        super().setUp()
        # The simulation is only the bus: its device has no node-ID.
        self.start("fenacom@255")
        self.node = self.network.create_node(7, str(SAMPLE))

    def test_typed_values_both_ways(self):
        for name, text, value in [
            ("Setpoint", "-17", -17),
            ("Gain", "-0.25", -0.25),
            ("Enabled", "true", True),
            ("Counter", str(2**64 - 2), 2**64 - 2),
            ("Label", "more than one segment", "more than one segment"),
        ]:
            self.command("write", 7, name, text, "--eds", SAMPLE)
            self.assertEqual(self.node.sdo[name].raw, value)
            self.assertEqual(self.command("read", 7, name, "--eds", SAMPLE), text)
        self.assertEqual(self.command("read", 7, "2000"), "D7 00")

    def test_the_check_finds_its_faults(self):
        self.node.nmt.state = "PRE-OPERATIONAL"
        # It has no other service by itself, and each silence takes a timeout.
        groups = "sdo,block,dictionary,mapping,identifiers,nmt.transitions,nmt.services"
        check = ["check", "7", "--eds", SAMPLE, "--yes", "--json", "--only", groups]
        self.enterContext(self.assertLogs("canopen.sdo.server", "ERROR"))
        done = subprocess.run(
            [CANOPEN, "--bus", f"slcan-tcp:{self.address}", *check],
            capture_output=True,
            text=True,
            check=False,
        )
        self.assertNotIn("put back:", done.stderr)
        lines = map(json.loads, done.stdout.splitlines())
        faults = """sdo.no-sub-index sdo.abandoned-upload sdo.abandoned-download block.upload
            block.lengths dictionary.limits mapping.effect mapping.locked mapping.too-many
            mapping.too-long mapping.unmappable mapping.direction identifiers.sync
            identifiers.time identifiers.emcy identifiers.pdo nmt.services sdo.further-channel"""
        failed = {line["case"] for line in lines if line["result"] == "fail"}
        # A loaded machine may hide a frame that should not have come.
        self.assertLessEqual(failed, set(faults.split()), done.stdout)
        self.assertLessEqual({"block.upload", "dictionary.limits"}, failed)

    def test_block_transfer_falls_back(self):
        requests = self.listen(0x607)
        self.enterContext(self.assertLogs("canopen.sdo.server", "ERROR"))
        data, file = bytes(range(250)), self.folder / "data"
        file.write_bytes(data)
        self.command("write", 7, "2007", "--in", file, "--block")
        self.assertEqual(self.node.sdo[0x2007].raw, data)
        self.node.sdo[0x2007].raw = data[::-1]
        self.command("read", 7, "2007", "--out", file, "--block")
        self.assertEqual(file.read_bytes(), data[::-1])
        self.assertLessEqual({0xC6, 0xA4}, {frame[0] for frame in list(requests.queue)})

    def test_aborts_name_node_object_and_code(self):
        for arguments, text in [
            (("read", 7, "3000"), "node 7, 3000h:00: .*06020000h"),
            (("read", 7, "1018:9"), "node 7, 1018h:09: .*06090011h"),
            (("read", 7, "2008"), "node 7, 2008h:00: .*06010001h"),
            (("write", 7, "1000", 1), "node 7, 1000h:00: read-only .*06010002h"),
            (("write", 7, "2001", 1, "--type", "i64"), "node 7, 2001h:00: .*06070010h"),
        ]:
            self.assertRegex(self.command(*arguments, code=1), text)

    def test_nmt_and_scan(self):
        for action, target, state in [
            ("start", 7, "OPERATIONAL"),
            ("stop", "all", "STOPPED"),
            ("reset", 7, "INITIALISING"),
            ("preop", 7, "PRE-OPERATIONAL"),
        ]:
            self.command("nmt", action, target)
            self.until(lambda state=state: self.node.nmt.state == state)
        found = json.loads(self.command("scan", "--json", timeout=2))
        expected = {"node": 7, "profile": None, "name": "Sample device", "product": 256}
        self.assertEqual(found, found | expected)

    def test_a_backup_that_python_canopen_reads_and_takes_back(self):
        file = self.folder / "node.dcf"
        values = {"Setpoint": 321, "Gain": 0.5, "Label": "left pump", "Guard time": 9}
        for name, value in values.items():
            self.node.sdo[name].raw = value
        self.command("backup", 7, "--eds", SAMPLE, "--out", file)
        dcf = canopen.import_od(str(file))
        self.assertEqual({name: dcf[name].value for name in values}, values)
        self.assertEqual((dcf.node_id, dcf[0x1800][1].value), (7, 0x187))

        self.node.data_store.clear()
        written = []
        self.node.add_write_callback(lambda index, **_: written.append(index))
        self.command("configure", 7, file)
        self.assertEqual({name: self.node.sdo[name].raw for name in values}, values)
        self.assertFalse({0x1003, 0x1010, 0x1011} & set(written))

        self.node.data_store.clear()
        self.node.object_dictionary["Setpoint"].access_type = "ro"
        self.assertIn("2001h:00: read-only", self.command("configure", 7, file, code=1))
        self.assertEqual(self.node.sdo["Label"].raw, "left pump")

    def test_a_slow_transfer_has_a_bar_only_on_a_terminal(self):
        self.node.sdo[0x2007].raw = bytes(70)
        self.network.subscribe(0x607, lambda *_: time.sleep(0.05))
        bus = ["--bus", f"slcan-tcp:{self.address}", "--timeout", "10000"]
        read = [CANOPEN, *bus, "read", "7", "2007", "--out", self.folder / "data"]
        self.assertEqual(subprocess.check_output(read, stderr=subprocess.STDOUT), b"")
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        subprocess.run(read, stderr=terminal, env={"TERM": "xterm"}, check=True)
        os.close(terminal)
        self.assertIn(b"/70 B", os.read(screen, 4096))
