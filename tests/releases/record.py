"""Writes down what a build offers to scripts: record.py PROGRAM > tests/releases/COMMIT/surface.json

PROGRAM needs the soapy feature, and SOAPY_SDR_PLUGIN_PATH must lead to the virtual radio.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

COMMANDS = ["loopback", "tx", "ota", "rx", "profile", "precode", "sweep", "merge", "devices"]
SMALL = "--antennas 8 --users 2 --fft 64"
FILE = "--channel data/channels/uma-los-two-drops.npy --users 2 --fft 32"
RADIO = "--freq 2.4G --device driver=virtual,serial=array,clock=stepped"
SWEEP = f"sweep {FILE} --precoder maxmin --code 1/2 --snr 0,10 --symbols 64"

# Between them these fill every field. They run in this order in one folder.
RUNS = [
    f"loopback {FILE} --code 1/2 --dither 0.1 --symbols 64",
    f"loopback {SMALL} --precoder zf --pa rapp --sigma-delta 1 --symbols 16",
    "loopback --antennas 32 --users 2 --fft 1 --precoder greedy --symbols 256",
    f"loopback {SMALL} --frames --snr 20 --symbols 300",
    f"profile {SMALL} --symbols 100",
    "profile --antennas 32 --users 2 --fft 1 --precoder greedy --free-run --symbols 10",
    f"tx {SMALL} --emit users --output recording",
    "rx --input recording",
    "precode --input data/vectors/linear.npz --input-variable symbols --output x.npy"
    " --fft 64 --subcarriers 36 --users 2",
    f"{SWEEP} --shard 0/2 --output first",
    f"{SWEEP} --shard 1/2 --output second",
    "merge first second --output merged",
    "devices --profiles",
]
RADIO_RUNS = [
    f"tx --preset lab --symbols 200 {RADIO}",
    f"ota --preset lab --symbols 2000 --record take {RADIO} --rx-device driver=virtual,serial=users,snr=20",
    "devices --device driver=virtual",
]


def kind(value):
    names = {bool: "boolean", int: "integer", float: "number", str: "string", list: "array", dict: "object"}
    return names.get(type(value), "null")


def fields(value, path=""):
    """The kind of each value by its JSON pointer. The first item stands for an array."""
    if isinstance(value, dict) and value:
        return {key: found for name, item in value.items() for key, found in fields(item, f"{path}/{name}").items()}
    if isinstance(value, list) and value and path != "/notes":
        return fields(value[0], f"{path}/0")
    return {path: kind(value)}


def main(program):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "data").symlink_to(Path(__file__).resolve().parent.parent / "data")

        def run(arguments):
            command = [program, *arguments.split()]
            return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout

        def flags(command):
            found = re.findall(r"^ {2,6}(--[a-z-]+)( <| \[<)?", run(f"{command} --help"), re.MULTILINE)
            return " ".join(flag + ("=1" if value else "") for flag, value in found)

        def report(arguments):
            found = fields(json.loads(run(f"{arguments} --json")))
            return " ".join(f"{path}:{name}" for path, name in found.items())

        surface = {
            "flags": {command: flags(command) for command in COMMANDS},
            "fields": {arguments: report(arguments) for arguments in RUNS},
            "radio_fields": {arguments: report(arguments) for arguments in RADIO_RUNS},
            "columns": (Path(folder) / "merged/results.csv").read_text().splitlines()[0],
            "sweep_files": sorted(path.name for path in (Path(folder) / "merged").iterdir()),
        }
    print(json.dumps(surface, indent=1))


if __name__ == "__main__":
    main(str(Path(sys.argv[1]).resolve()))
