# Two senders share one 10 Mbit/s link to a receiver.
version: 1
tick: 20ms

# Classes, most important first.
classes:
  # Strict priority. Its meter keeps it from starving the others.
  voice:
    dscp: [EF]
    priority: true
    max_delay: 12ms
    envelope: {rate: 1Mbit, burst: 3kB}
  # No floor: video is served when its backlog cap demands it.
  video:
    dscp: [AF41]
    max_backlog: 40kB
    envelope: {rate: 3Mbit, burst: 12kB}
  # Best effort: it needs no envelope, and loses only what doesn't fit in its queue.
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
  - {from: "s1:3", to: h3, rate: 10Mbit}

# What the demonstrations send. An agent ignores this.
traffic:
  - {class: voice, from: h1, to: h3, kind: steady, rate: 500kbit, packet: 200B}
  - {class: video, from: h1, to: h3, kind: bursty, rate: 1.5Mbit, burst: 3kB}
  - {class: bulk, from: h2, to: h3, kind: steady, rate: 12Mbit, tcp: true}
