"""Builds the hosts, links and BMv2 switches."""

import subprocess
from pathlib import Path
from typing import Any, Dict

from mininet.net import Mininet
from mininet.node import Switch as MininetSwitch

from . import linux
from .errors import LabError
from .layout import Host, Layout, Switch
from .options import Options
from .processes import SWITCHES, Process, Processes, accepts, output_of

CPU_PORT = 510
# With offloads on, BMv2 forwards frames that are too large, or whose checksums are blank.
OFFLOADS = ["rx", "tx", "sg", "tso", "gso", "gro"]
# The pipeline answers no ARP, so hosts send everything to this address.
GATEWAY_IP, GATEWAY_MAC = "169.254.0.1", "02:ff:ff:ff:ff:fe"


class ExternalSwitch(MininetSwitch):
    """A switch's place in Mininet. Its process belongs to the launcher."""

    def start(self, _controllers: Any) -> None:
        pass


class Network:
    """A Mininet whose switches run BMv2, each without a pipeline yet."""

    def __init__(self, options: Options, layout: Layout, processes: Processes) -> None:
        self.options, self.layout, self.processes = options, layout, processes
        Mininet.inited = True  # or it would raise the whole machine's limits, and leave them so
        self.mininet = Mininet(switch=ExternalSwitch, controller=None, build=False)
        # The file of each host's network namespace.
        self.namespaces: Dict[str, str] = {}

    def start(self) -> None:
        output_of(["ip", "link", "set", "lo", "up"])
        silence_ipv6()
        for host in self.layout.hosts:
            self.namespaces[host.name] = f"/proc/{self.mininet.addHost(host.name).pid}/ns/net"
        for number, switch in enumerate(self.layout.switches, 1):
            self.mininet.addSwitch(switch.name, dpid=f"{number:x}")
        for near, far in self.layout.links:
            self.mininet.addLink(near.node, far.node, port1=near.port, port2=far.port,
                                 intfName1=near.interface, intfName2=far.interface)
            for end in near, far:
                namespace = self.namespaces.get(end.node)
                output_of(["ip", "link", "set", "dev", end.interface, "mtu", str(self.layout.mtu), "up"], namespace)
                output_of(["ethtool", "-K", end.interface] + [w for o in OFFLOADS for w in (o, "off")], namespace)
        for host in self.layout.hosts:
            self.configure(host)

        usage = subprocess.run([self.options.bmv2, "--help"], capture_output=True, text=True).stdout
        started = [(switch, self.start_bmv2(switch, usage)) for switch in self.layout.switches]
        for switch, process in started:
            self.processes.wait_until(f"BMv2 to start as {switch.name}", lambda: accepts(switch.bmv2))
            if switch.send_buffer:
                widen(process, switch.send_buffer)

    def configure(self, host: Host) -> None:
        node, name = self.mininet[host.name], self.layout.ends(host.name)[0].interface
        output_of(["ip", "-batch", "-"], self.namespaces[host.name], given=f"""
            link set dev lo up
            link set dev {name} address {host.mac}
            address add {host.ip}/32 dev {name}
            neighbour replace {GATEWAY_IP} lladdr {GATEWAY_MAC} dev {name} nud permanent
            route add default via {GATEWAY_IP} dev {name} onlink
        """)
        interface = node.intf(name)
        interface.ip, interface.prefixLen, interface.mac = host.ip, 32, host.mac
        node.cmd("echo 1 > /proc/sys/net/ipv4/tcp_ecn; echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6")

    def start_bmv2(self, switch: Switch, usage: str) -> Process:
        command = [self.options.bmv2, "--no-p4", "--device-id", "1", "--log-level", "warn", "--log-console"]
        for end in self.layout.ends(switch.name):
            command += ["-i", f"{end.port}@{end.interface}"]
        # Builds with Thrift or nanomsg open a socket for each, which no two switches may share.
        if "--thrift-port" in usage:
            command += ["--thrift-port", str(9090 + self.layout.switches.index(switch))]
        if "--notifications-addr" in usage:
            command += ["--notifications-addr", f"inproc://{switch.name}"]
        command += ["--", "--grpc-server-addr", switch.bmv2, "--cpu-port", str(CPU_PORT)]
        return self.processes.start(f"{switch.name}-bmv2", command, nice=SWITCHES)

    def stop(self) -> None:
        self.mininet.stop()


def silence_ipv6() -> None:
    """Keeps the kernel's own packets out of the switches' queues."""
    setting = Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")
    if setting.exists():
        setting.write_text("1")


def widen(bmv2: Process, size: int) -> None:
    """Linux charges queued packets to the socket that sent them, so BMv2's must be as large as HTB's queues."""
    try:
        linux.widen_packet_sockets(bmv2.child.pid, size)
    except OSError as error:
        raise LabError(f"cannot enlarge BMv2's send buffers ({error.strerror}); this needs Linux 5.6") from error
