"""Compares what canopen-eds reads and exports with what python-canopen makes of the same files."""

import io
import logging
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import canopen  # type: ignore[import-untyped, unused-ignore]

NODE: int = 5
VALUES: tuple[str, ...] = ("default", "value", "min", "max")
REALS: dict[int, str] = {0x08: "<f", 0x11: "<d"}
TEXTS: dict[int, str] = {0x09: "utf-8", 0x0B: "utf-16-le"}
TIMES: tuple[int, ...] = (0x0C, 0x0D)
ODD_SIGNED: tuple[int, ...] = (0x10, 0x12, 0x13, 0x14)
DOMAIN: int = 0x0F
# python-canopen refuses the other reference files.
LEAST_FILES: int = 25

Address = tuple[int, int]


def load(path: Path) -> dict[Address, Any]:
    source = io.StringIO(path.read_text(encoding="utf-8", errors="replace"))
    source.name = "file.eds"
    variables: dict[Address, Any] = {}
    for index, item in canopen.import_od(source, NODE).items():
        # Below 1000h it makes entries of [DummyUsage].
        if index >= 0x1000:
            for member in getattr(item, "subindices", {0: item}).values():
                variables[index, member.subindex] = member
    return variables


def rows(path: Path) -> dict[Address, list[str]]:
    cells = (line.split(",") for line in path.read_text().splitlines())
    return {(int(index), int(sub)): rest for index, sub, *rest in cells}


def as_hex(value: Any, data_type: int, size: int) -> str:
    if data_type in REALS:
        return struct.pack(REALS[data_type], value).hex()
    if isinstance(value, str):
        return value.encode(TEXTS[data_type]).hex()
    if isinstance(value, bytes):
        return value.hex()
    # It reads a signed number in hex as unsigned, so only the bits are compared.
    return (int(value) % (1 << 8 * size)).to_bytes(size, "little").hex()


def is_quoted(value: Any) -> bool:
    """python-canopen keeps the quotes of a string, and knows no escapes."""
    return isinstance(value, str) and value.startswith('"')


def is_unread(key: str, data_type: int) -> bool:
    """Values that python-canopen drops whatever the file says."""
    return key in ("min", "max") and data_type in (*REALS, *ODD_SIGNED)


def is_made_up(variable: Any) -> bool:
    """Of a compact array, it invents sub-index 0 and gives element 1 the array's name."""
    count = getattr(variable.parent, "subindices", {}).get(0)
    is_compact = count is not None and (count.name, count.default) == (
        "Number of entries",
        None,
    )
    return is_compact and variable.subindex <= 1


def pairs(
    ours: list[str], theirs: Any, exported: bool
) -> Iterator[tuple[str, Any, Any]]:
    name, data_type, access, mappable, *values = ours
    yield "type", int(data_type), theirs.data_type
    if exported or not is_made_up(theirs):
        yield (
            "access",
            access,
            theirs.access_type.replace("rwr", "rw").replace("rww", "rw"),
        )
        if not is_quoted(theirs.name) and "\ufffd" not in theirs.name:
            yield "name", bytes.fromhex(name).decode(), theirs.name
    yield "mappable", mappable == "1", theirs.pdo_mappable
    for key, our_value in zip(VALUES, values, strict=True):
        value = getattr(theirs, key)
        if value in (None, "", b""):
            if exported and not is_unread(key, theirs.data_type):
                yield key, our_value, "-"
        elif theirs.data_type in TIMES and not exported:
            # It joins days and milliseconds into one decimal number.
            continue
        elif not is_quoted(value) and (
            int(data_type) != DOMAIN or key not in ("min", "max")
        ):
            yield key, our_value, as_hex(value, theirs.data_type, len(our_value) // 2)


def compare(
    table: Path, theirs: dict[Address, Any], exported: bool
) -> tuple[int, list[str]]:
    ours = rows(table)
    strays = ours.keys() ^ theirs.keys() if exported else theirs.keys() - ours.keys()
    faults = [
        f"{table.name} {index:04X}h:{sub:02X} is on one side only"
        for index, sub in strays
    ]
    count = 0
    for index, sub in sorted(ours.keys() & theirs.keys()):
        for key, our, their in pairs(ours[index, sub], theirs[index, sub], exported):
            count += 1
            if our != their:
                faults.append(
                    f"{table.name} {index:04X}h:{sub:02X} {key}: {our!r}, not {their!r}"
                )
    return count, faults


def main() -> None:
    logging.disable()
    reference, out = Path(sys.argv[1]), Path(sys.argv[2])
    read = []
    for path in sorted(reference.iterdir()):
        try:
            theirs = load(path)
        except Exception as error:  # noqa: BLE001 - it refuses files in many ways
            print(f"python-canopen refuses {path.name}: {type(error).__name__}")
        else:
            read.append(compare(out / f"{path.name}.read.csv", theirs, exported=False))
    exports = [
        compare(path.with_suffix(".csv"), load(path), exported=True)
        for path in sorted(out.glob("*.export.eds"))
    ]
    for label, results in (("files", read), ("exports", exports)):
        print(
            f"{len(results)} {label}: {sum(count for count, _ in results)} fields compared"
        )
        if len(results) < LEAST_FILES:
            sys.exit(f"too few {label}")
    if faults := [fault for _, faults in read + exports for fault in faults]:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
