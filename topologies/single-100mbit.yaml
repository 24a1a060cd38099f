# single.yaml at ten times the rates.
version: 1
tick: 20ms

classes:
  voice:
    dscp: [EF]
    priority: true
    max_delay: 12ms
    envelope: {rate: 10Mbit, burst: 30kB}
  video:
    dscp: [AF41]
    max_backlog: 400kB
    envelope: {rate: 30Mbit, burst: 120kB}
  bulk:
    default: true
    preset: throughput
    shed: 100%
    flagged_cap: 10%

switches:
  s1: {target: embedded, p4runtime: "127.0.0.1:9559", gnmi: "127.0.0.1:9339"}

links:
  - {from: h1, to: "s1:1"}
  - {from: h2, to: "s1:2"}
  - {from: "s1:3", to: h3, rate: 100Mbit}

# What the demonstrations send. An agent ignores this.
traffic:
  - {class: voice, from: h1, to: h3, kind: steady, rate: 5Mbit, packet: 1000B}
  - {class: video, from: h1, to: h3, kind: bursty, rate: 15Mbit, burst: 30kB}
  - {class: bulk, from: h2, to: h3, kind: steady, rate: 120Mbit, tcp: true}
