"""Gives the hosts their addresses, and runs their commands."""

import subprocess
from pathlib import Path
from typing import Any, Dict, Optional

from .errors import LabError, say
from .layout import Host
from .options import LONGEST_RUN
from .processes import PATIENCE, Processes, output_of

SETTINGS = Path("/proc/sys/net")


def has_ipv6() -> bool:
    return (SETTINGS / "ipv6").exists()


def set_kernel(settings: Dict[str, str], namespace: Optional[str] = None) -> None:
    """Changes the settings of one network namespace."""
    words = [word for name, value in settings.items() if has_ipv6() or not name.startswith("ipv6")
             for word in (value, str(SETTINGS / name))]
    output_of(["sh", "-ec", 'while [ "$#" -gt 0 ]; do echo "$1" > "$2"; shift 2; done', "sh"] + words, namespace)


def configure(host: Host, node: Any, namespace: str, measured: bool) -> None:
    """Sets up a host whose interface is still down."""
    interface = node.defaultIntf()
    name, addresses = interface.name, host.addresses if has_ipv6() else host.addresses[:1]
    ipv6 = len(addresses) > 1
    settings = {"ipv4/tcp_ecn": "1"}
    if ipv6:
        # Addresses work at once and outlast a link's going down, and there is no router to look for.
        values = {"accept_dad": "0", "keep_addr_on_down": "1", "router_solicitations": "0", "disable_ipv6": "0"}
        settings.update({f"ipv6/conf/{name}/{key}": value for key, value in values.items()})
    else:
        settings["ipv6/conf/all/disable_ipv6"] = "1"
    # A host that asked again for a neighbour would do so in the bulk queue, and lose its other classes' packets.
    for family in ["ipv4", "ipv6"][:len(addresses)] if measured else []:
        settings[f"{family}/neigh/{name}/delay_first_probe_time"] = str(LONGEST_RUN)
    set_kernel(settings, namespace)

    lines = ["link set dev lo up", f"link set dev {name} address {host.mac} up"]
    lines += [f"address add {address} dev {name}" for address in addresses]
    if host.on_link:
        lines += [f"route add {everywhere} dev {name}" for everywhere in ["0.0.0.0/0", "::/0"][:len(addresses)]]
    elif host.gateway:
        lines.append(f"route add default via {host.gateway} dev {name} onlink")
    lines += [f"neighbour replace {ip} lladdr {mac} dev {name} nud permanent"
              for ip, mac in host.neighbours.items() if ipv6 or ":" not in ip]
    output_of(["ip", "-batch", "-"], namespace, given="\n".join(lines) + "\n")
    interface.ip, length = addresses[0].split("/")
    interface.prefixLen, interface.mac = int(length), host.mac


def run_commands(host: Host, node: Any, processes: Processes, folder: str) -> None:
    for number, command in enumerate(host.commands, 1):
        attached = ["mnexec", "-a", str(node.pid), "bash", "-c", command]
        process = processes.start(f"{host.name}-command{number}", attached, folder=folder, essential=False)
        try:
            if process.child.wait(PATIENCE) != 0:
                say(f"warning: {host.name}: {command!r} failed: {process.output().strip()[-300:]}")
        except subprocess.TimeoutExpired:
            raise LabError(f"{host.name}: {command!r} is still running; end it with & to leave it so") from None
