"""Usage: device.py PORT EDS. Node 10 of durand, on an slcan server at that loopback port.

It writes its own description to EDS.
"""

import sys
from pathlib import Path

import can
from durand import CANBusNetwork, DatatypeEnum, MinimalNode, Variable, set_scheduler
from durand.scheduler import SyncScheduler

scheduler = SyncScheduler()
set_scheduler(scheduler)
channel = f"socket://127.0.0.1:{sys.argv[1]}"
bus = can.Bus(interface="slcan", channel=channel, sleep_after_open=0)
node = MinimalNode(CANBusNetwork(bus), 10)
objects = node.object_dictionary
objects[0x2000] = Variable(DatatypeEnum.INTEGER16, "rw", -17, name="Setpoint")
objects[0x2001] = Variable(DatatypeEnum.REAL32, "rw", 1.5, name="Gain")
objects[0x2002] = Variable(
    DatatypeEnum.VISIBLE_STRING, "rw", b"more than one segment", name="Label"
)
objects[0x2003] = Variable(DatatypeEnum.DOMAIN, "rw", b"\0", name="Image")
objects.write(0x1008, 0, b"durand")
for sub, number in enumerate([0x1234, 2, 3, 4], 1):
    objects.write(0x1018, sub, number)
objects.write(0x1017, 0, 50)
Path(sys.argv[2]).write_text(node.eds.content)
scheduler.run()
