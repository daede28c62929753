"""python-canopen's BaseNode402 operates our drive."""

import subprocess

from canopen import BaseNode402
from test_bench import CANOPEN, PATIENCE, Bench


class Drive(Bench):
    def test_it_is_enabled_and_homed(self):
        self.start("cia402@2", "cia402@3")
        file = self.folder / "cia402.eds"
        file.write_bytes(subprocess.check_output([CANOPEN, "eds", "export", "cia402"]))
        for node_id, uses_pdos in [(2, False), (3, True)]:
            node = self.network.add_node(BaseNode402(node_id, str(file)))
            node.TIMEOUT_SWITCH_OP_MODE = PATIENCE
            node.TIMEOUT_SWITCH_STATE_SINGLE = PATIENCE
            node.TIMEOUT_CHECK_TPDO = PATIENCE
            if uses_pdos:
                node.nmt.state = "PRE-OPERATIONAL"
                node.setup_402_state_machine()
                node.nmt.state = "OPERATIONAL"
                self.until(lambda node=node: node.state == "SWITCH ON DISABLED")
            node.op_mode = "HOMING"
            node.state = "OPERATION ENABLED"
            self.assertEqual(node.sdo[0x6041].raw & 0x6F, 0x27)
            node.sdo[0x6098].raw = 34
            node.sdo[0x607C].raw = 25
            self.assertTrue(node.homing(timeout=PATIENCE))
            self.assertTrue(node.is_homed())
            self.assertEqual(node.sdo[0x6064].raw, -25)
