"""Builds the hosts, links and BMv2 switches."""

import os
import subprocess
from typing import Any, Dict, List, Optional

from mininet.net import Mininet
from mininet.node import Switch as MininetSwitch

from . import hosts, linux
from .errors import LabError
from .layout import Layout, Switch
from .options import Options
from .processes import CONTROL, FEW_SWITCHES, SWITCHES, Process, Processes, accepts, output_of

# With offloads on, BMv2 forwards frames that are too large, or whose checksums are blank.
OFFLOADS = ["rx", "tx", "sg", "tso", "gso", "gro"]


class ExternalSwitch(MininetSwitch):
    """A switch's place in Mininet. Its process belongs to the launcher."""

    def start(self, _controllers: Any) -> None:
        pass


class Network:
    """A Mininet whose switches run BMv2, with only the pipelines that no agent loads."""

    def __init__(self, options: Options, layout: Layout, processes: Processes) -> None:
        self.options, self.layout, self.processes = options, layout, processes
        Mininet.inited = True  # or it would raise the whole machine's limits, and leave them so
        self.mininet = Mininet(switch=ExternalSwitch, controller=None, build=False)
        # The file of each host's network namespace.
        self.namespaces: Dict[str, str] = {}

    def start(self) -> None:
        output_of(["ip", "link", "set", "lo", "up"])
        # The kernel's own packets stay out of the switches' queues, and its clients off the servers' ports.
        servers = ",".join(switch.p4runtime().rsplit(":", 1)[1] for switch in self.layout.switches)
        hosts.set_kernel({"ipv6/conf/default/disable_ipv6": "1", "ipv4/ip_local_reserved_ports": servers})
        for host in self.layout.hosts:
            self.namespaces[host.name] = f"/proc/{self.mininet.addHost(host.name).pid}/ns/net"
        for number, switch in enumerate(self.layout.switches, 1):
            self.mininet.addSwitch(switch.name, dpid=f"{number:x}")
        for near, far in self.layout.links:
            self.mininet.addLink(near.node, far.node, port1=near.port, port2=far.port,
                                 intfName1=near.interface, intfName2=far.interface)
            for end in near, far:
                self.prepare_interface(end.interface, self.namespaces.get(end.node))
        for host in self.layout.hosts:
            hosts.configure(host, self.mininet[host.name], self.namespaces[host.name], measured=not self.options.cli)

        usage = subprocess.run([self.options.bmv2, "--help"], capture_output=True, text=True).stdout
        started = [(switch, self.start_bmv2(switch, usage)) for switch in self.layout.switches]
        for switch, process in started:
            self.processes.wait_until(f"BMv2 to start as {switch.name}", lambda: accepts(switch.bmv2))
            if switch.send_buffer:
                widen(process, switch.send_buffer)
        output_of(self.options.lab("load"))
        for host in self.layout.hosts:
            hosts.run_commands(host, self.mininet[host.name], self.processes, self.layout.folder)
        command = self.options.lab("links") + self.host_flags() + [f"--bmv2={bmv2.child.pid}" for _, bmv2 in started]
        keeper = self.processes.start("links", command, nice=CONTROL)
        self.processes.wait_until("the links to be watched", lambda: "ready" in keeper.output())

    def host_flags(self) -> List[str]:
        return [f"--host={name}={file}" for name, file in self.namespaces.items()]

    def prepare_interface(self, name: str, namespace: Optional[str] = None) -> None:
        mtu = self.layout.host_mtu if namespace else self.layout.mtu
        output_of(["ip", "link", "set", "dev", name, "mtu", str(mtu)] + ([] if namespace else ["up"]), namespace)
        output_of(["ethtool", "-K", name] + [word for offload in OFFLOADS for word in (offload, "off")], namespace)

    def start_bmv2(self, switch: Switch, usage: str) -> Process:
        command = [self.options.bmv2, "--no-p4", "--device-id", str(switch.device_id)]
        command += ["--log-level", "warn", "--log-console"]
        for end in self.layout.ends(switch.name):
            command += ["-i", f"{end.port}@{end.interface}"]
        if switch.cpu_link:
            near, far = f"{switch.name}-cpu-eth0", f"{switch.name}-cpu-eth1"
            output_of(["ip", "link", "add", "name", near, "type", "veth", "peer", "name", far])
            self.prepare_interface(near)
            self.prepare_interface(far)
            command += ["-i", f"{switch.cpu_link}@{near}"]
        # Builds with Thrift or nanomsg open a socket for each, which no two switches may share.
        if "--thrift-port" in usage:
            command += ["--thrift-port", str(9090 + self.layout.switches.index(switch))]
        if "--notifications-addr" in usage:
            command += ["--notifications-addr", f"inproc://{switch.name}"]
        command += ["--", "--grpc-server-addr", switch.bmv2, "--cpu-port", str(switch.cpu_port)]
        few = len(self.layout.switches) < len(os.sched_getaffinity(0))
        return self.processes.start(f"{switch.name}-bmv2", command, nice=FEW_SWITCHES if few else SWITCHES)

    def stop(self) -> None:
        self.mininet.stop()
        for switch in self.layout.switches:
            if switch.cpu_link:
                output_of(["ip", "link", "delete", f"{switch.name}-cpu-eth0"])


def widen(bmv2: Process, size: int) -> None:
    """Linux charges queued packets to the socket that sent them, so BMv2's must be as large as HTB's queues."""
    try:
        linux.widen_packet_sockets(bmv2.child.pid, size)
    except OSError as error:
        raise LabError(f"cannot enlarge BMv2's send buffers ({error.strerror}); this needs Linux 5.6") from error
