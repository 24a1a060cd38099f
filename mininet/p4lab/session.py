"""One invocation of the launcher, from the topology to the report."""

import contextlib
import json
import tempfile
from pathlib import Path
from typing import Iterator, List, Tuple

from mininet.cli import CLI
from mininet.log import setLogLevel

from . import layout, table
from .control import Control
from .errors import LabError, say
from .measure import Measurement, Report
from .network import Network
from .options import Options
from .processes import Processes, output_of


@contextlib.contextmanager
def running(options: Options, plan: layout.Layout, folder: Path, mode: str) -> Iterator[Tuple[Network, Control]]:
    """Gives a fresh network under its agents' control."""
    say(f"{options.proposer}, {mode}: starting {len(plan.switches)} BMv2 and {len(plan.hosts)} hosts")
    folder.mkdir(parents=True, exist_ok=True)
    processes = Processes(folder)
    network, control = Network(options, plan, processes), Control(options, plan, processes, mode)
    try:
        network.start()
        control.start()
        yield network, control
    finally:
        processes.stop_all()
    # After a failure Mininet's shells may be in mid-command, and the kernel clears up instead.
    network.stop()


def run(options: Options) -> int:
    reports: List[Report] = []
    with tempfile.TemporaryDirectory(prefix="p4cert-mininet-") as scratch:
        folder = options.logs or Path(scratch)
        options.build = folder.resolve() / "programs"
        plan = layout.load(options)
        for warning in plan.warnings:
            say(f"warning: {warning}")
        if not plan.flows and not options.cli:
            say(f'warning: {options.topology} has no "traffic", so its queues stay empty')
        setLogLevel("warning")
        for mode in options.modes():
            with running(options, plan, folder / mode, mode) as (network, control):
                if options.cli:
                    prompt(network, control)
                    return 0
                reports.append(Measurement(network, control).run())
    show(options, reports)
    if reports[-1]["mode"] == "certify":
        warn_of_delay(reports[-1])
    if reports[-1]["false_certificates"]:
        raise LabError(f"{reports[-1]['false_certificates']} false certificates; this is a bug in p4cert")
    return 0


def prompt(network: Network, control: Control) -> None:
    for switch in control.layout.switches:
        gnmi = f", gNMI on {switch.gnmi}" if switch.gnmi else ""
        agent = f", its agent on {switch.operator}" if switch.certified and control.agents else ""
        say(f"{switch.name}: P4Runtime on {switch.p4runtime()} as device {switch.device_id}{gnmi}{agent}")
    say(f"The agents' topology and all logs are in {control.processes.folder}")
    setLogLevel("output")
    failures: List[LabError] = []

    class Prompt(CLI):
        def postcmd(self, stop: bool, _line: str) -> bool:
            try:
                control.processes.check()
            except LabError as error:
                failures.append(error)
                say(f"warning: {error}")
            return stop

    Prompt(network.mininet)
    if failures:
        raise failures[0]


def warn_of_delay(report: Report) -> None:
    for flow in report["flows"]:
        if flow["delay_bound_ms"] and (flow["delay_p99_ms"] or 0) > flow["delay_bound_ms"]:
            say(f"warning: {flow['class']} took longer than its bound from {flow['from']} to {flow['to']}. The bound "
                "covers the queues on valid ticks, not a wait inside BMv2 when it is short of processor time.")


def show(options: Options, reports: List[Report]) -> None:
    if options.json:
        print(json.dumps(reports[0] if options.mode else {r["mode"]: r for r in reports}, indent=2))
    else:
        print(output_of([options.p4cert, "lab", "print"], given=json.dumps(reports)) + table.flows(reports), end="")
