"""The network to build, as 'p4cert lab layout' describes it."""

import json
from dataclasses import dataclass
from typing import List, Tuple

from .options import Options
from .processes import output_of


@dataclass
class Host:
    name: str
    ip: str
    mac: str


@dataclass
class Switch:
    name: str
    bmv2: str
    adapter: str  # empty where there is none
    gnmi: str
    operator: str
    certified: bool
    send_buffer: int


@dataclass
class End:
    node: str
    port: int  # 0 for a host
    interface: str


@dataclass
class Flow:
    source: str
    destination: str
    tos: int
    tcp: bool


@dataclass
class Layout:
    topology: str  # the text of the file for the agents and adapters
    mtu: int
    tick: float  # seconds
    hosts: List[Host]
    switches: List[Switch]
    links: List[Tuple[End, End]]
    flows: List[Flow]
    warnings: List[str]

    def ip(self, host: str) -> str:
        return next(h.ip for h in self.hosts if h.name == host)

    def ends(self, node: str) -> List[End]:
        return [end for link in self.links for end in link if end.node == node]


def load(options: Options) -> Layout:
    data = json.loads(output_of(options.lab("layout")))
    return Layout(
        topology=data["topology"], mtu=data["mtu"], tick=data["tick_seconds"], warnings=data["warnings"],
        hosts=[Host(**host) for host in data["hosts"] or []],
        switches=[Switch(**switch) for switch in data["switches"]],
        links=[(End(**near), End(**far)) for near, far in data["links"]],
        flows=[Flow(f["from"], f["to"], f["tos"], f["tcp"]) for f in data["flows"]])
