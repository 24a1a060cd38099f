"""The launcher's command line."""

import argparse
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import List, Optional

ROOT = Path(__file__).resolve().parents[2]
MODES = ["certify", "monitor", "clip", "direct", "fixed"]
LONGEST_RUN = 24 * 3600
UNITS = {"ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0}


@dataclass
class Options:
    topology: str
    program: Optional[str]
    controller: Optional[str]
    mode: Optional[str]
    proposer: str
    fallback: Optional[str]
    pcap: List[str]
    duration: float
    seed: int
    audit: Optional[str]
    json: bool
    cli: bool
    no_adapter: bool
    telemetry: Optional[str]
    logs: Optional[Path]
    p4cert: str
    bmv2: str
    # The folder of the compiled programs, once the session has one.
    build: Path = Path()

    def lab(self, step: str) -> List[str]:
        """Returns the command for one of the steps that p4cert does for the launcher."""
        command = [self.p4cert, "lab", step, f"--topology={self.topology}", f"--telemetry={self.telemetry or ''}"]
        command += [f"--program={self.program or ''}", f"--controller={self.controller or ''}", f"--build={self.build}"]
        return command + [f"--no-adapter={self.no_adapter}"] + [f"--pcap={capture}" for capture in self.pcap]

    def modes(self) -> List[str]:
        if self.mode:
            return [self.mode]
        return ["certify"] if self.cli else ["direct", "certify"]


def seconds(text: str) -> float:
    """Reads a duration such as 20s, 500 ms or 1m30s."""
    part = r"(\d+\.?\d*|\.\d+)\s*(ms|min|s|m|h)\s*"
    if not re.fullmatch(rf"\s*(?:{part})+", text.lower()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a duration, like 20s or 1m30s")
    total = sum(float(number) * UNITS[unit] for number, unit in re.findall(part, text.lower()))
    if not 1 <= total < LONGEST_RUN:
        raise argparse.ArgumentTypeError("a run must last at least a second, and less than a day")
    return total


def seed(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,19}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of up to 19 digits")
    return int(text)


def default_binary() -> str:
    built = ROOT / "bin" / "p4cert"
    return str(built) if built.exists() else shutil.which("p4cert") or str(built)


def parse(arguments: List[str]) -> Options:
    parser = argparse.ArgumentParser(
        prog="mininet/launch.py", allow_abbrev=False,
        description="Build a topology from BMv2 switches, adapters and agents in Mininet, send its traffic, and report "
                    "what the queues did. Without --mode it runs the proposer directly and then certified. "
                    "It exits non-zero on a false certificate.",
        epilog="example: sudo mininet/launch.py --mode certify --duration 20s --json")
    add = parser.add_argument
    add("--topology", default="single.yaml", metavar="FILE",
        help="a topology, the name of a built-in one, a topology.json of the P4 tutorials, or a p4app.json of "
             "P4-Utils (default: %(default)s)")
    add("--program", metavar="FILE", help="run this P4 source or BMv2 JSON, which includes p4cert, on every switch")
    add("--controller", metavar="COMMAND", help="run this beside the switches, as the controller of their programs")
    add("--mode", type=str.lower, choices=MODES, help="run one mode")
    add("--proposer", default="starve", metavar="NAME", help="the controller that proposes (default: %(default)s)")
    add("--fallback", metavar="NAME", help="the proposer that stands in when a proposal is late or unusable")
    add("--pcap", action="append", default=[], metavar="CLASS=FILE",
        help="replay a capture's sizes and times as a class's traffic; may be repeated")
    add("--duration", type=seconds, default="10s", help="length of each run (default: %(default)s)")
    add("--seed", type=seed, default=1, help="seed of all random choices (default: %(default)s)")
    add("--audit", metavar="FILE", help="write the audit log; with several switches, one file for each")
    add("--json", action="store_true", help="print JSON: one report with --mode, or else both by mode")
    add("--cli", action="store_true", help="send no traffic, and give the Mininet prompt")
    add("--no-adapter", action="store_true", help="use BMv2 alone, with its virtual queues")
    add("--telemetry", type=str.lower, choices=["gnmi", "int", "probes", "both"],
        help="the source of queue depth; all but gnmi need --no-adapter")
    add("--logs", type=Path, metavar="DIR", help="keep every process's output in this folder")
    add("--p4cert", default=default_binary(), metavar="PROGRAM", help="the p4cert binary (default: bin/p4cert)")
    add("--bmv2", default="simple_switch_grpc", metavar="PROGRAM", help="the switch (default: %(default)s)")
    chosen = Options(**vars(parser.parse_args(arguments)))
    if chosen.cli and (chosen.json or chosen.pcap):
        parser.error("--cli sends no traffic and prints no report, so it takes neither --json nor --pcap")
    return chosen
