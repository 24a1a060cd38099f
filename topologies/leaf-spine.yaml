# Three leaves with two hosts each, under two spines. Every link is certified
# both ways, and each leaf deals its destinations out between the spines.
version: 1
tick: 20ms

classes:
  voice:
    dscp: [EF]
    priority: true
    envelope: {rate: 400kbit, burst: 2kB}
  video:
    dscp: [AF41]
    floor: 45%
    envelope: {rate: 1.4Mbit, burst: 12kB}
  bulk:
    default: true
    preset: throughput
    shed: 100%

contracts:
  missing: hold

switches:
  leaf1: {target: embedded, p4runtime: "127.0.0.1:9559", gnmi: "127.0.0.1:9339", peer: "127.0.0.1:9601"}
  leaf2: {target: embedded, p4runtime: "127.0.0.1:9560", gnmi: "127.0.0.1:9340", peer: "127.0.0.1:9602"}
  leaf3: {target: embedded, p4runtime: "127.0.0.1:9561", gnmi: "127.0.0.1:9341", peer: "127.0.0.1:9603"}
  spine1: {target: embedded, p4runtime: "127.0.0.1:9562", gnmi: "127.0.0.1:9342", peer: "127.0.0.1:9604"}
  spine2: {target: embedded, p4runtime: "127.0.0.1:9563", gnmi: "127.0.0.1:9343", peer: "127.0.0.1:9605"}

links:
  - {from: "leaf1:1", to: h1, rate: 10Mbit}
  - {from: "leaf1:2", to: h2, rate: 10Mbit}
  - {from: "leaf2:1", to: h3, rate: 10Mbit}
  - {from: "leaf2:2", to: h4, rate: 10Mbit}
  - {from: "leaf3:1", to: h5, rate: 10Mbit}
  - {from: "leaf3:2", to: h6, rate: 10Mbit}
  - {from: "leaf1:3", to: "spine1:1", rate: 10Mbit, duplex: true}
  - {from: "leaf1:4", to: "spine2:1", rate: 10Mbit, duplex: true}
  - {from: "leaf2:3", to: "spine1:2", rate: 10Mbit, duplex: true}
  - {from: "leaf2:4", to: "spine2:2", rate: 10Mbit, duplex: true}
  - {from: "leaf3:3", to: "spine1:3", rate: 10Mbit, duplex: true}
  - {from: "leaf3:4", to: "spine2:3", rate: 10Mbit, duplex: true}

# What the demonstrations send. An agent ignores this.
traffic:
  - {class: voice, from: h1, to: h5, kind: steady, rate: 300kbit, packet: 400B}
  - {class: voice, from: h3, to: h5, kind: steady, rate: 300kbit, packet: 400B}
  - {class: voice, from: h6, to: h2, kind: steady, rate: 300kbit, packet: 400B}
  - {class: video, from: h2, to: h5, kind: bursty, rate: 700kbit, burst: 3kB}
  - {class: video, from: h4, to: h5, kind: bursty, rate: 700kbit, burst: 3kB}
  - {class: video, from: h5, to: h4, kind: bursty, rate: 700kbit, burst: 3kB}
  - {class: bulk, from: h1, to: h5, kind: steady, rate: 6Mbit, tcp: true}
  - {class: bulk, from: h3, to: h5, kind: steady, rate: 6Mbit, tcp: true}
