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


class Measurement:
    def __init__(self, network: Network, control: Control) -> None:
        self.network, self.control = network, control
        self.options, self.layout, self.processes = control.options, control.layout, control.processes

    def run(self) -> Report:
        flows = list(enumerate(self.layout.flows))
        for index, flow in flows:
            if flow.tcp:
                self.start_server(index, flow)
        poller = self.start_poller()
        self.expect(poller, "started")
        senders = {index: self.start_sender(index, flow) for index, flow in flows if flow.tcp}
        pings = [self.start_ping(index, flow) for index, flow in flows]
        self.expect(poller, "ended")
        end = time.time()

        time.sleep(SETTLING)
        self.processes.check()
        self.control.stop_agents()
        time.sleep(SETTLING)
        self.processes.stop(pings, signal.SIGINT)
        self.finish(list(senders.values()))
        poller.essential = False
        text, _ = poller.child.communicate()
        if poller.child.returncode != 0:
            raise poller.failure()

        report: Report = json.loads(text)
        report.update(mode=self.control.mode, proposer=self.options.proposer)
        report["proposals_replaced"] = sum(replaced(agent) for agent in self.control.agents)
        for index, entry in enumerate(report.setdefault("flows", [])):
            entry.update(witnesses.ping(pings[index].output(), end))
            if index in senders:
                entry.update(witnesses.iperf3(senders[index].output()))
                entry.update(delay_p99_ms=entry["ping_p99_ms"], delay_max_ms=entry["ping_max_ms"])
        return report

    def start_poller(self) -> Process:
        command = self.options.lab("measure") + [f"--duration={self.options.duration}s", f"--seed={self.options.seed}"]
        command += [f"--host={name}={file}" for name, file in self.network.namespaces.items()]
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
        command = ["iperf3", "--server", "--forceflush", "--interval", "0", "--port", str(FIRST_IPERF_PORT + index),
                   "--bind", self.layout.ip(flow.destination)]
        server = self.on_host(flow.destination, f"flow{index}-server", command, essential=True)
        self.processes.wait_until("iperf3 to listen", lambda: "listening" in server.output())

    def start_sender(self, index: int, flow: Flow) -> Process:
        # CUBIC fills any queue that it is given, and answers ECN.
        return self.on_host(flow.source, f"flow{index}-iperf3", [
            "iperf3", "--client", self.layout.ip(flow.destination), "--port", str(FIRST_IPERF_PORT + index), "--json",
            "--interval", "0", "--time", str(math.ceil(self.options.duration)), "--tos", str(flow.tos),
            "--congestion", "cubic"], essential=False)

    def start_ping(self, index: int, flow: Flow) -> Process:
        command = ["ping", "-n", "-D", "-s", "18", "-i", str(PING_INTERVAL), "-Q", str(flow.tos)]
        return self.on_host(flow.source, f"flow{index}-ping", command + [self.layout.ip(flow.destination)], True)

    def finish(self, senders: List[Process]) -> None:
        """Lets iperf3 exchange its results. When stopped, it still prints the sender's."""
        deadline = time.monotonic() + GRACE
        while any(sender.child.poll() is None for sender in senders) and time.monotonic() < deadline:
            time.sleep(0.05)
        for sender in senders:
            if sender.child.poll() != 0:
                say(f"warning: {sender.name} did not finish, so its byte counts may be short")
        self.processes.stop(senders)


def replaced(agent: Process) -> int:
    """Reads the count of replaced proposals from an agent's closing summary."""
    counts = re.findall(r'^  "proposals_replaced": (\d+)', agent.output(), re.MULTILINE)
    return int(counts[-1]) if counts else 0
