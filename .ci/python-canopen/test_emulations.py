"""python-canopen reads each emulation by the EDS that `canopen eds export` prints."""

import subprocess

from canopen.objectdictionary import ODVariable
from test_bench import CANOPEN, Bench

# The measurement, its range in the simulation, and the fewest entries to expect.
PROFILES = {
    "pm3133": ((0x3202, 1), (220, 240), 200),
    "pm3112": ((0x3202, 2), (220, 240), 100),
    "pm3114": ((0x3202, 4), (220, 240), 200),
    "fenacom": ((0x6004, 0), (0, 0), 80),
    "cia402": ((0x6064, 0), (0, 0), 150),
    "cia401": ((0x6401, 4), (0, 0), 150),
}


class Emulations(Bench):
    def test_every_readable_object(self):
        self.start(*(f"{name}@{node}" for node, name in enumerate(PROFILES, 1)))
        for node_id, (name, (address, (low, high), fewest)) in enumerate(
            PROFILES.items(), 1
        ):
            file = self.folder / f"{name}.eds"
            file.write_bytes(subprocess.check_output([CANOPEN, "eds", "export", name]))
            node = self.network.add_node(node_id, str(file))
            values = {}
            for item in node.object_dictionary.values():
                for entry in [item] if isinstance(item, ODVariable) else item.values():
                    with self.subTest(f"{name} {entry.index:04X}:{entry.subindex:02X}"):
                        values[entry.index, entry.subindex] = self.read(node, entry)
            self.assertGreaterEqual(len(values), fewest, name)
            self.assertTrue(low <= values[address] <= high, values[address])

    def read(self, node, entry):
        address = entry.index, entry.subindex
        if not entry.readable:
            return self.assert_aborts(0x06010001, node.sdo.upload, *address)
        if entry.index == 0x1003 and entry.subindex:
            # The history is empty.
            return self.assert_aborts(0x08000024, node.sdo.upload, *address)
        # `upload` would cut a reply that is too long down to the file's size.
        with node.sdo.open(*address, buffering=0) as stream:
            data = stream.read()
        value = entry.decode_raw(data)
        # An encoder's 3000h is the node-ID that it runs with.
        if entry.default is not None and entry.index != 0x3000:
            self.assertEqual(value, entry.default)
        return value
