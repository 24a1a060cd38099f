"""Starts the adapters, controllers and agents of a network that is up."""

import time
from pathlib import Path
from typing import Dict, List

from .layout import Layout, Switch
from .options import Options
from .processes import CONTROL, TRAFFIC, Process, Processes, accepts, output_of

# How many ticks, for each link, to wait for valid ones.
LONGEST_START = 25


class Control:
    def __init__(self, options: Options, layout: Layout, processes: Processes, mode: str) -> None:
        self.options, self.layout, self.processes, self.mode = options, layout, processes, mode
        self.topology = processes.folder / "topology.yaml"
        self.certified = [switch for switch in layout.switches if switch.certified]
        self.agents: List[Process] = []

    def start(self) -> None:
        """Returns when every agent is ticking, or in the fixed mode has set its switch up and gone."""
        self.topology.write_text(self.layout.topology)
        adapted = [switch for switch in self.layout.switches if switch.adapter]
        for switch in adapted:
            command = self.command("adapter", switch) + ["--upstream", switch.bmv2] + self.logging()
            self.processes.start(f"{switch.name}-adapter", command, nice=CONTROL)
        for switch in adapted:
            self.processes.wait_until(f"the adapter of {switch.name}", lambda: accepts(switch.gnmi))
        self.start_controllers()
        if self.mode == "fixed":
            for switch in self.certified:
                output_of(self.command("run", switch) + ["--mode=fixed", "--force", "--duration=30s"])
            return
        if self.options.proposer.strip().lower() == "central":
            command = [self.options.p4cert, "central", f"--topology={self.options.topology}"]
            central = self.processes.start("central", command, nice=TRAFFIC)
            self.processes.wait_until("the central proposer", lambda: "serving agents" in central.output())
        for switch in self.certified:
            self.agents.append(self.processes.start(f"{switch.name}-agent", self.agent(switch), nice=CONTROL))
        self.await_ticks()
        for agent in self.agents:
            agent.obituary = "the run goes on without it"

    def start_controllers(self) -> None:
        """Switches that name the same command share one process."""
        served: Dict[str, List[Switch]] = {}
        for switch in self.layout.switches:
            if switch.controller:
                served.setdefault(switch.controller, []).append(switch)
        for command, switches in served.items():
            controller = self.processes.start(
                f"{switches[0].name}-controller", ["sh", "-c", command], folder=self.layout.folder, variables={
                    "P4_SWITCH": ",".join(switch.name for switch in switches),
                    "P4_ADDRESS": ",".join(switch.p4runtime() for switch in switches),
                    "P4_DEVICE_ID": ",".join(str(switch.device_id) for switch in switches),
                    "P4_BUILD": str(self.options.build), "PYTHONUNBUFFERED": "1"})
            controller.users, controller.obituary = True, "the run goes on without it"

    def command(self, name: str, switch: Switch) -> List[str]:
        return [self.options.p4cert, name, f"--topology={self.topology}", f"--switch={switch.name}"]

    def logging(self) -> List[str]:
        return ["--log-json", "--log-level=" + ("debug" if self.options.logs else "info")]

    def audit(self, switch: Switch) -> Path:
        """The agent's audit log, from which its verdicts are read."""
        if not self.options.audit or self.mode != self.options.modes()[-1]:
            return self.processes.folder / f"{switch.name}-audit.jsonl"
        path = Path(self.options.audit)
        return path.with_stem(f"{path.stem}-{switch.name}") if len(self.certified) > 1 else path

    def agent(self, switch: Switch) -> List[str]:
        options = self.options
        command = self.command("run", switch) + [
            f"--mode={self.mode}", f"--proposer={options.proposer}", f"--seed={options.seed}",
            "--force", "--json"] + self.logging()
        if options.fallback:
            command.append(f"--fallback={options.fallback}")
        if options.audit or not options.cli:
            command += [f"--audit={self.audit(switch)}", "--audit-keep=10000"]
        return command

    def await_ticks(self) -> None:
        """The first ticks wait for telemetry and contracts, and belong to no run."""
        for agent in self.agents:
            self.processes.wait_until(f"{agent.name} to take control", lambda: "the loop is running" in agent.output())
        end = time.monotonic() + (0 if self.options.cli else LONGEST_START * self.layout.tick * len(self.layout.links))
        while time.monotonic() < end and not all("first valid tick" in agent.output() for agent in self.agents):
            time.sleep(0.02)

    def stop_agents(self) -> None:
        living = [agent for agent in self.agents if agent.essential]
        self.processes.stop(living)
        for agent in living:
            if agent.child.returncode != 0:
                raise agent.failure()
