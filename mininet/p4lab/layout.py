"""The network to build, as 'p4cert lab layout' describes it."""

import json
from dataclasses import dataclass
from typing import Dict, List, Tuple

from .options import Options
from .processes import output_of


@dataclass
class Host:
    name: str
    mac: str
    addresses: List[str]  # with their prefix lengths, IPv4 first
    on_link: bool
    gateway: str  # empty where there is none
    neighbours: Dict[str, str]
    commands: List[str]


@dataclass
class Switch:
    name: str
    bmv2: str
    adapter: str  # empty where there is none
    gnmi: str
    operator: str
    certified: bool
    send_buffer: int
    device_id: int
    cpu_port: int
    cpu_link: int  # 0 where there is none
    controller: str

    def p4runtime(self) -> str:
        return self.adapter or self.bmv2


@dataclass
class End:
    node: str
    port: int  # 0 for a host
    interface: str


@dataclass
class Flow:
    source: str
    destination: str
    address: str
    src_port: int  # 0 where any will do
    dst_port: int
    tos: int
    tcp: bool
    ping: bool  # whether a ping can share its class


@dataclass
class Layout:
    topology: str  # the text of the file for the agents and adapters
    folder: str  # where the file's commands run
    mtu: int
    host_mtu: int
    tick: float  # seconds
    hosts: List[Host]
    switches: List[Switch]
    links: List[Tuple[End, End]]
    flows: List[Flow]
    warnings: List[str]

    def ends(self, node: str) -> List[End]:
        return [end for link in self.links for end in link if end.node == node]


def load(options: Options) -> Layout:
    data = json.loads(output_of(options.lab("layout")))
    return Layout(
        topology=data["topology"], folder=data["folder"], mtu=data["mtu"], host_mtu=data["host_mtu"],
        tick=data["tick_seconds"], warnings=data["warnings"],
        hosts=[Host(**host) for host in data["hosts"] or []],
        switches=[Switch(**switch) for switch in data["switches"]],
        links=[(End(**near), End(**far)) for near, far in data["links"]],
        flows=[Flow(flow.pop("from"), flow.pop("to"), **flow) for flow in data["flows"]])
