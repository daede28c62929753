"""Loads one generated EDS with the given program and with python-canopen."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import canopen  # type: ignore[import-untyped, unused-ignore]

SIZE: int = 1_000_000
MEMBERS: int = 8
ROUNDS: int = 5
TARGET_RATIO: int = 20


def record(index: int) -> str:
    head = f"[{index:X}]\nParameterName=Channel {index}\nObjectType=0x9\nSubNumber={MEMBERS}\n\n"
    return head + "".join(
        f"[{index:X}sub{sub:X}]\nParameterName=Setting {sub} of channel {index}\nObjectType=0x7\n"
        f"DataType=0x000{7 if sub else 5}\nAccessType=rw\nDefaultValue=0x{MEMBERS - 1 + sub:X}\n"
        "LowLimit=0\nHighLimit=0xFF\nPDOMapping=0\n\n"
        for sub in range(MEMBERS)
    )


def python_seconds(path: Path, entries: int) -> float:
    start = time.perf_counter()
    dictionary = canopen.import_od(str(path), 1)
    seconds = time.perf_counter() - start
    assert sum(len(members) for members in dictionary.values()) == entries
    return seconds


def main() -> None:
    text, records = "[DeviceInfo]\nVendorName=Benchmark\n\n", 0
    while len(text) < SIZE:
        text += record(0x2000 + records)
        records += 1
    entries = records * MEMBERS
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.eds")
        path.write_text(text)
        found, seconds = subprocess.check_output([sys.argv[1], path]).split()
        theirs = min(python_seconds(path, entries) for _ in range(ROUNDS))
    assert int(found) == entries
    ours = float(seconds)
    print(f"{len(text)} bytes, {entries} entries, shortest of {ROUNDS} loads")
    print(f"canopen-eds     {ours * 1000:8.1f} ms")
    print(f"python-canopen  {theirs * 1000:8.1f} ms")
    print(f"ratio           {theirs / ours:8.1f} (target: over {TARGET_RATIO})")


if __name__ == "__main__":
    main()
