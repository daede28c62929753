"""Other people's XDD and XDC files, beside their EDS twins and a second reading of the XML."""

import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

import canopen

FOLDER = Path(os.environ["REFERENCE"]) / "xdd"
FILES = sorted(FOLDER.glob("*.xd[dc]"))

# The objects in which the two files of a pair say different things, and how.
DIFFERENCES = {
    "canopeneditor-demoDevice": {},
    "edsdcfnet-sample_device": {
        "only in the EDS": [0x1600, 0x1A00],
        "the XDD lists sub-index 0 alone": [0x6000, 0x6200],
    },
    "python-canopen-sample": {
        "only the EDS has a ParameterValue": [0x1017, 0x1018, 0x3002],
        "the XDD has another type": [0x2020, 0x3003, 0x3010],
        "the XDD's editor expanded a compact array in its own way": [0x3004, 0x3006],
        "only in the EDS": [
            0x3022,
            0x3023,
            *range(0x3031, 0x3035),
            *range(0x3061, 0x3065),
        ],
    },
}


def eds(*arguments, stdin=None):
    command = [os.environ["CANOPEN"], "eds", *arguments]
    return subprocess.run(command, input=stdin, capture_output=True, check=True).stdout


def entries(path, stdin=None):
    listed = json.loads(eds("dump", path, "--json", "--node", "16", stdin=stdin))
    return {(entry["index"], entry["sub"]): entry for entry in listed}


def names_in_xml(path):
    tree = ElementTree.parse(path)
    off = tree.iterfind(".//{*}property[@name='CO_disabled'][@value='true']/..")
    disabled = {parameter.get("uniqueID") for parameter in off}
    for head in tree.iterfind(".//{*}CANopenObject"):
        if head.get("uniqueIDRef") in disabled:
            continue
        for entry in head.findall("{*}CANopenSubObject") or [head]:
            address = int(head.get("index"), 16), int(entry.get("subIndex", "0"), 16)
            yield address, entry.get("name").strip()


class Xdd(unittest.TestCase):
    def test_every_file_has_the_entries_of_its_xml(self):
        self.assertGreaterEqual(len(FILES), 6)
        for path in FILES:
            with self.subTest(path.name):
                ours = entries(path)
                names = {address: entry["name"] for address, entry in ours.items()}
                self.assertEqual(names, dict(names_in_xml(path)))
                utf_16 = path.read_text("utf-8-sig").encode("utf-16")
                self.assertEqual(entries("-", stdin=utf_16), ours)

    def test_twins_differ_only_where_the_files_do(self):
        self.assertEqual({path.stem for path in FOLDER.glob("*.eds")}, set(DIFFERENCES))
        for name, causes in DIFFERENCES.items():
            with self.subTest(name):
                xdd, twin = (entries(FOLDER / (name + end)) for end in [".xdd", ".eds"])
                found = {at[0] for at in xdd | twin if xdd.get(at) != twin.get(at)}
                self.assertEqual(found, set().union(*causes.values()))

    def test_python_canopen_reads_the_converted_file(self):
        for path in FILES:
            with self.subTest(path.name), tempfile.TemporaryDirectory() as folder:
                out, ours = f"{folder}/device.eds", entries(path)
                eds("convert", path, "--for", "python-canopen", "--out", out)
                self.assertEqual(entries(out), ours)
                theirs = canopen.import_od(out, 16)
                for (index, sub), entry in ours.items():
                    variable = theirs.get_variable(index, sub)
                    self.assertEqual(variable.name, entry["name"])
                    if entry["type"].startswith("UNSIGNED"):
                        self.assertEqual(variable.default, entry["default"])


if __name__ == "__main__":
    unittest.main()
