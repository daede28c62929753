// Usage: node device.js PORT EDS. Node 10 of npm's canopen, on an slcan server at that loopback port.
// It writes its own description to EDS.
const net = require("node:net");
const readline = require("node:readline");
const { AccessType, DataType, Device } = require("canopen");

const device = new Device({ id: 10 });
const { eds } = device;
eds.setDeviceName("npm canopen");
eds.setIdentity({ vendorId: 0x1234, productCode: 2, revisionNumber: 3, serialNumber: 4 });
eds.setHeartbeatProducerTime(50);
eds.addSdoServerParameter(1, 0x58a, 0x60a);
for (const [index, parameterName, dataType, defaultValue] of [
  [0x2000, "Setpoint", DataType.INTEGER16, -17],
  [0x2001, "Gain", DataType.REAL32, 1.5],
  [0x2002, "Label", DataType.VISIBLE_STRING, "more than one segment"],
  [0x2003, "Image", DataType.OCTET_STRING, Buffer.from([0])],
]) {
  eds.addEntry(index, { parameterName, dataType, defaultValue, accessType: AccessType.READ_WRITE });
}

eds.save(process.argv[3]);

const socket = net.connect({ host: "127.0.0.1", port: Number(process.argv[2]), noDelay: true });
device.on("message", ({ id, data }) => {
  const bytes = data ?? Buffer.alloc(0);
  socket.write(`t${id.toString(16).padStart(3, "0")}${bytes.length}${bytes.toString("hex")}\r`);
});
readline.createInterface({ input: socket }).on("line", (line) => {
  if (line.startsWith("t")) {
    device.receive({ id: parseInt(line.slice(1, 4), 16), data: Buffer.from(line.slice(5), "hex") });
  }
});
socket.on("connect", () => device.start());
socket.on("close", () => process.exit());
