"""Sends a network's traffic and collects the report."""

import json
import math
import re
import select
import signal
import time
from typing import IO, Any, Dict, List, Optional

from . import witnesses
from .control import Control
from .errors import say
from .layout import Flow
from .network import Network
from .processes import CONTROL, GRACE, TRAFFIC, Process

Report = Dict[str, Any]

FIRST_IPERF_PORT = 5201
# Ping spins when a reply comes within 10 ms of its next request, so the interval is long. It divides no usual tick.
PING_INTERVAL = 0.097
# The agents settle a tick a little after it ends, and queues drain once they stop.
SETTLING = 0.5
INTRODUCTION = 5  # seconds


class Measurement:
    def __init__(self, network: Network, control: Control) -> None:
        self.network, self.control = network, control
        self.options, self.layout, self.processes = control.options, control.layout, control.processes

    def run(self) -> Report:
        flows = list(enumerate(self.layout.flows))
        self.introduce_hosts()
        for index, flow in flows:
            if flow.tcp:
                self.start_server(index, flow)
        poller = self.start_poller()
        self.expect(poller, "started")
        senders = {index: self.start_sender(index, flow) for index, flow in flows if flow.tcp}
        pings = {index: self.start_ping(index, flow) for index, flow in flows if flow.ping}
        self.expect(poller, "ended")
        end = time.time()

        time.sleep(SETTLING)
        self.processes.check()
        self.control.stop_agents()
        time.sleep(SETTLING)
        self.processes.stop(list(pings.values()), signal.SIGINT)
        self.finish(list(senders.values()))
        poller.essential = False
        text, _ = poller.child.communicate()
        if poller.child.returncode != 0:
            raise poller.failure()

        report: Report = json.loads(text)
        report.update(mode=self.control.mode, proposer=self.options.proposer)
        report["proposals_replaced"] = sum(replaced(agent) for agent in self.control.agents)
        for index, entry in enumerate(report.setdefault("flows", [])):
            entry.update(witnesses.ping(pings[index].output() if index in pings else "", end))
            if index in senders:
                entry.update(witnesses.iperf3(senders[index].output()))
                entry.update(delay_p99_ms=entry["ping_p99_ms"], delay_max_ms=entry["ping_max_ms"])
        return report

    def introduce_hosts(self) -> None:
        """Has each flow's hosts find each other while the queues are empty, and gives a controller time to begin."""
        pairs = {(flow.source, flow.address): flow for flow in self.layout.flows}.values()
        command = ["ping", "-n", "-c", "1", "-i", "0.2", "-w", str(INTRODUCTION)]
        pings = [self.on_host(flow.source, f"hello{index}", command + [flow.address], essential=False)
                 for index, flow in enumerate(pairs)]
        for flow, ping in zip(pairs, pings):
            if ping.child.wait() != 0:
                say(f"warning: {flow.source} gets no answer from {flow.destination} at {flow.address}")
        self.processes.check()

    def start_poller(self) -> Process:
        command = self.options.lab("measure") + [f"--duration={self.options.duration}s", f"--seed={self.options.seed}"]
        command += self.network.host_flags()
        if self.control.agents:
            command += [f"--audit={self.control.audit(switch)}" for switch in self.control.certified]
        return self.processes.start("poller", command, nice=CONTROL, piped=True)

    def expect(self, poller: Process, word: str) -> None:
        """Waits for the poller's next line, with progress."""
        pipe: Optional[IO[bytes]] = poller.child.stdout
        assert pipe
        start = time.monotonic()
        while not select.select([pipe], [], [], 2)[0]:
            self.processes.check()
            if word == "ended":
                say(f"{self.options.proposer}, {self.control.mode}: "
                    f"{time.monotonic() - start:.0f}s of {self.options.duration:g}s")
        if pipe.readline().decode().strip() != word:
            self.processes.check()
            poller.child.wait()
            raise poller.failure()

    def on_host(self, host: str, name: str, command: List[str], essential: bool) -> Process:
        namespace = self.network.namespaces[host]
        return self.processes.start(name, command, namespace=namespace, nice=TRAFFIC, essential=essential)

    def start_server(self, index: int, flow: Flow) -> None:
        command = ["iperf3", "--server", "--forceflush", "--interval", "0", "--port", iperf_port(index, flow),
                   "--bind", flow.address]
        server = self.on_host(flow.destination, f"flow{index}-server", command, essential=True)
        self.processes.wait_until("iperf3 to listen", lambda: "listening" in server.output())

    def start_sender(self, index: int, flow: Flow) -> Process:
        # CUBIC fills any queue that it is given, and answers ECN.
        return self.on_host(flow.source, f"flow{index}-iperf3", [
            "iperf3", "--client", flow.address, "--port", iperf_port(index, flow), "--json",
            "--interval", "0", "--time", str(math.ceil(self.options.duration)), "--tos", str(flow.tos),
            "--congestion", "cubic"] + (["--cport", str(flow.src_port)] if flow.src_port else []), essential=False)

    def start_ping(self, index: int, flow: Flow) -> Process:
        command = ["ping", "-n", "-D", "-s", "18", "-i", str(PING_INTERVAL), "-Q", str(flow.tos)]
        return self.on_host(flow.source, f"flow{index}-ping", command + [flow.address], True)

    def finish(self, senders: List[Process]) -> None:
        """Lets iperf3 exchange its results. When stopped, it still prints the sender's."""
        deadline = time.monotonic() + GRACE
        while any(sender.child.poll() is None for sender in senders) and time.monotonic() < deadline:
            time.sleep(0.05)
        for sender in senders:
            if sender.child.poll() != 0:
                say(f"warning: {sender.name} did not finish, so its byte counts may be short")
        self.processes.stop(senders)


def iperf_port(index: int, flow: Flow) -> str:
    return str(flow.dst_port or FIRST_IPERF_PORT + index)


def replaced(agent: Process) -> int:
    """Reads the count of replaced proposals from an agent's closing summary."""
    counts = re.findall(r'^  "proposals_replaced": (\d+)', agent.output(), re.MULTILINE)
    return int(counts[-1]) if counts else 0
