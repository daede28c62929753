"""Bounds the stack of Thumb images from their disassembly.

A function's frame is the sum of all that it takes from the stack pointer, a tail call counts as a
call, and an indirect call may reach any function whose address is taken. What cannot be bounded is
an error.
"""

import argparse
import re
import subprocess
import sys
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

LABEL = re.compile(r"([0-9a-f]+) <(.+)>:$")
INSTRUCTION = re.compile(r" *[0-9a-f]+:\t(\S+)\t?([^@]*)")
BRANCH = re.compile(r"(?:r\d, )?([0-9a-f]+) <")
ADDRESS_TAKEN = re.compile(r"R_ARM_(?:ABS32|THM_MOVW_ABS_NC) +([0-9a-f]{8})")
# A derived dictionary calls these again for a mirror's target, which is no mirror.
MIRRORS = re.compile(r"Dictionary( for .*)?>::(get|put|set)$")


@dataclass
class Function:
    name: str
    frame: int = 0
    callees: set[int] = field(default_factory=set)
    calls_indirectly: bool = False


def binutils(tool: str, *arguments: str) -> str:
    return subprocess.check_output([f"arm-none-eabi-{tool}", *arguments], text=True)


def pushed(registers: str) -> int:
    """The bytes of a list such as `{r4, lr}` or `{d8-d11}`."""
    total: int = 0
    for item in registers.strip("{}").split(", "):
        span = re.fullmatch(r"\w(\d+)-\w(\d+)", item)
        count: int = int(span[2]) - int(span[1]) + 1 if span else 1
        total += count * (8 if item.startswith("d") else 4)
    return total


def taken_from_stack(mnemonic: str, operands: str) -> int:
    if re.match(r"v?push", mnemonic) or re.match(
        r"v?stmdb sp!", f"{mnemonic} {operands}"
    ):
        return pushed(operands[operands.index("{") :])
    if store := re.search(r"\[sp, #-(\d+)\]!", operands):
        return int(store[1])
    if mnemonic.startswith("sub") and operands.startswith("sp,"):
        if constant := re.fullmatch(r"sp, (?:sp, )?#(\d+)", operands):
            return int(constant[1])
        sys.exit(f"error: `{mnemonic} {operands}` has no bound")
    if mnemonic.startswith("bfc") and operands.startswith("r4, #0,"):
        # A prologue aligns its frame through r4.
        return 1 << int(operands.rsplit("#")[-1])
    return 0


def read_functions(image: str) -> dict[int, Function]:
    functions: dict[int, Function] = {}
    start: int = 0
    for line in binutils("objdump", "-dC", "--no-show-raw-insn", image).splitlines():
        if label := LABEL.match(line):
            start = int(label[1], 16)
            functions[start] = Function(label[2])
        elif instruction := INSTRUCTION.match(line):
            function: Function = functions[start]
            mnemonic, operands = instruction[1], instruction[2].strip()
            function.frame += taken_from_stack(mnemonic, operands)
            if mnemonic.startswith(("blx", "bx")) and operands != "lr":
                function.calls_indirectly = True
            elif mnemonic.startswith(("b", "cb")) and (
                branch := BRANCH.match(operands)
            ):
                function.callees.add(int(branch[1], 16))
    relocations: str = binutils("readelf", "-rW", image)
    pointed_at: set[int] = {
        int(value, 16) & ~1 for value in ADDRESS_TAKEN.findall(relocations)
    }
    for function in functions.values():
        if function.calls_indirectly:
            function.callees |= pointed_at
        # The other branches stay within the function.
        function.callees &= functions.keys()
    return functions


def deepest_chain(functions: dict[int, Function]) -> tuple[Function, ...]:
    @cache
    def below(address: int, active: frozenset[int]) -> tuple[Function, ...]:
        function: Function = functions[address]
        if address in active:
            sys.exit(f"error: {function.name} may be recursive")
        callees: set[int] = function.callees
        own: tuple[Function, ...] = (function,)
        if address in callees and MIRRORS.search(function.name):
            own, callees = (function, function), callees - {address}
        chains = (below(callee, active | {address}) for callee in sorted(callees))
        return own + max(chains, key=depth, default=())

    entry: int = next(
        address for address, item in functions.items() if item.name == "main"
    )
    return below(entry, frozenset())


def depth(chain: tuple[Function, ...]) -> int:
    return sum(function.frame for function in chain)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--path", action="store_true", help="show the deepest chain of calls"
    )
    parser.add_argument("images", nargs="+")
    arguments = parser.parse_args()
    for image in arguments.images:
        chain: tuple[Function, ...] = deepest_chain(read_functions(image))
        print(f"{Path(image).name}\t{depth(chain)}")
        for function in chain if arguments.path else ():
            print(f"\t{function.frame}\t{function.name}")


if __name__ == "__main__":
    main()
