"""python-canopen manages devices that `canopen sim` loads from EDS files."""

import queue
import random
import struct

from canopen.lss import CS_INQUIRE_SERIAL_NUMBER
from test_bench import PATIENCE, SAMPLE, VENDORS, Bench


class Services:
    """What both files offer. A subclass names its objects."""

    def setUp(self):
        super().setUp()
        self.boot()

    def boot(self, node_id=5):
        self.start("--state", self.folder, f"{self.EDS}@{node_id}")
        self.node = self.network.add_node(5, str(self.EDS))
        self.sdo = self.node.sdo

    def reset(self, command="RESET"):
        states = self.listen(0x705)
        self.node.nmt.state = command
        while states.get(timeout=PATIENCE) != b"\0":
            pass

    def remap(self, pdo, indices, transmission, event_timer=None):
        pdo.read()
        pdo.clear()
        for index in indices:
            pdo.add_variable(index)
        pdo.trans_type, pdo.enabled, pdo.rtr_allowed = transmission, True, True
        if event_timer is not None:
            pdo.event_timer = event_timer
        pdo.save()

    def test_sdo_in_three_modes_both_ways(self):
        index = self.RECEIVED[0]
        self.sdo[index].raw = -5
        self.assertEqual(self.sdo[index].raw, -5)
        size = len(self.sdo[index].data)
        data = (-300).to_bytes(size, "little", signed=True)
        self.sdo.download(index, 0, data, force_segment=True)
        self.assertEqual(self.sdo[index].raw, -300)
        name = self.node.object_dictionary[self.TEXT].default
        self.assertGreater(len(name), 4)
        self.assertEqual(self.sdo[self.TEXT].raw, name)
        with self.sdo.open(index, 0, "wb", size=size, block_transfer=True) as stream:
            stream.write((77).to_bytes(size, "little"))
        self.assertEqual(self.sdo[index].raw, 77)
        with self.sdo.open(self.TEXT, 0, "rb", block_transfer=True) as stream:
            self.assertEqual(stream.read(), name.encode())
        self.assert_aborts(0x06010002, self.sdo.download, 0x1000, 0, bytes(4))
        self.assert_aborts(0x06020000, self.sdo.upload, 0x5FFF, 0)
        self.assert_aborts(0x06090011, self.sdo.upload, 0x1018, 9)

    def test_remapped_pdos_both_ways(self):
        rpdo, tpdo = self.node.rpdo[1], self.node.tpdo[1]
        self.remap(rpdo, self.RECEIVED, 255)
        self.remap(tpdo, self.SENT, 1)
        received = queue.Queue()
        tpdo.add_callback(lambda pdo: received.put([value.raw for value in pdo]))
        self.node.nmt.state = "OPERATIONAL"
        for values in [-123, 45], [1000, 6]:
            rpdo[0].raw, rpdo[1].raw = values
            rpdo.transmit()
            self.assertEqual([self.sdo[index].raw for index in self.RECEIVED], values)
            self.sdo[self.SENT[0]].raw = values[1]
            sent = [values[1], self.sdo[self.SENT[1]].raw]
            self.network.sync.transmit()
            self.assertEqual(received.get(timeout=PATIENCE), sent)
        self.remap(tpdo, self.SENT, 253)
        tpdo.remote_request()
        self.assertEqual(received.get(timeout=PATIENCE), sent)

    def test_the_heartbeat_follows_nmt(self):
        states = self.listen(0x705)
        self.sdo[0x1017].raw = 20
        for command, state in (
            ("OPERATIONAL", 5),
            ("STOPPED", 4),
            ("PRE-OPERATIONAL", 127),
        ):
            self.node.nmt.state = command
            self.until(lambda state=state: states.get(timeout=PATIENCE)[0] == state)
        self.assertEqual(self.node.nmt.wait_for_heartbeat(), "PRE-OPERATIONAL")
        self.sdo[self.RECEIVED[0]].raw = 9
        self.reset("RESET COMMUNICATION")
        self.assertEqual(self.sdo[0x1017].raw, 0)
        self.assertEqual(self.sdo[self.RECEIVED[0]].raw, 9)
        self.reset()
        self.assertNotEqual(self.sdo[self.RECEIVED[0]].raw, 9)

    def test_guarding_toggles_and_its_end_is_an_emergency(self):
        self.sdo[0x100C].raw, self.sdo[0x100D].raw = 50, 3
        replies = self.listen(0x705)
        self.node.nmt.start_node_guarding(0.02)
        first = [replies.get(timeout=PATIENCE) for _ in range(3)]
        self.node.nmt.stop_node_guarding()
        self.assertEqual(first, [b"\x7f", b"\xff", b"\x7f"])
        self.until(lambda: [e.code for e in self.node.emcy.active] == [0x8130])

    def test_a_short_rpdo_is_an_emergency_until_a_whole_one(self):
        rpdo = self.node.rpdo[1]
        self.remap(rpdo, self.RECEIVED, 255)
        self.node.nmt.state = "OPERATIONAL"
        self.network.send_message(rpdo.cob_id, b"\1")
        self.until(lambda: [e.code for e in self.node.emcy.active] == [0x8210])
        self.assertEqual(self.sdo[0x1001].raw & 1, 1)
        self.assertEqual(self.sdo.upload(0x1003, 1)[:2], b"\x10\x82")
        rpdo.transmit()
        self.until(lambda: not self.node.emcy.active)
        self.assertEqual(self.sdo[0x1001].raw, 0)

    def test_a_store_outlasts_the_process_until_a_restore(self):
        default = self.sdo[0x100C].raw
        self.sdo[0x100C].raw = 1234
        self.node.store()
        self.sdo[0x100C].raw = 4321
        self.boot()
        self.assertEqual(self.sdo[0x100C].raw, 1234)
        self.node.restore()
        self.reset()
        self.assertEqual(self.sdo[0x100C].raw, default)


class Vendor(Services, Bench):
    EDS = VENDORS / "drive-ingenia-everest.eds"
    RECEIVED, SENT = (0x607A, 0x6040), (0x2152, 0x2520)
    TEXT = 0x26E5


class Sample(Services, Bench):
    EDS = SAMPLE
    RECEIVED = SENT = (0x2001, 0x2005)
    TEXT = 0x1008

    def test_long_transfers_around_the_segment_and_block_sizes(self):
        for size in 5, 7, 8, 888, 889, 890, 2000:
            for block in False, True:
                data = random.Random(size + block).randbytes(size)
                with self.sdo.open(
                    0x2007, 0, "wb", size=size, block_transfer=block
                ) as to:
                    to.write(data)
                with self.sdo.open(0x2007, 0, "rb", block_transfer=not block) as source:
                    self.assertEqual(source.read(), data)

    def test_an_event_timer_repeats_a_tpdo(self):
        self.remap(self.node.tpdo[1], self.SENT, 254, event_timer=10)
        frames = self.listen(0x185)
        self.node.nmt.state = "OPERATIONAL"
        for _ in range(3):
            self.assertEqual(frames.get(timeout=PATIENCE), struct.pack("<hB", 200, 7))

    def test_a_lost_heartbeat_ends_operational(self):
        self.sdo[0x1016][1].raw = 9 << 16 | 50
        self.sdo[0x1017].raw = 20
        self.node.nmt.state = "OPERATIONAL"
        self.network.send_message(0x709, b"\5")
        self.until(lambda: [e.code for e in self.node.emcy.active] == [0x8130])
        self.assertEqual(self.node.nmt.wait_for_heartbeat(), "PRE-OPERATIONAL")

    def test_fastscan_finds_the_device_and_lss_numbers_it(self):
        self.boot(255)
        lss, states = self.network.lss, self.listen(0x705)
        lss.RESPONSE_TIMEOUT = 1
        self.assertEqual(lss.fast_scan(), (True, [0, 0x100, 0, 1]))
        self.assertEqual(lss.inquire_node_id(), 255)
        self.assertEqual(lss.inquire_lss_address(CS_INQUIRE_SERIAL_NUMBER), 1)
        lss.configure_node_id(5)
        lss.configure_bit_timing(3)
        lss.store_configuration()
        lss.send_switch_state_global(lss.WAITING_STATE)
        self.assertEqual(states.get(timeout=PATIENCE), b"\0")
        self.boot(255)
        self.assertEqual(self.sdo[0x1014].raw, 0x85)
        self.assertTrue(self.network.lss.send_switch_state_selective(0, 0x100, 0, 1))
        self.assertEqual(self.network.lss.inquire_node_id(), 5)
