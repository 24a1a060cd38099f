# Traffic forks at a, goes straight or by way of c, and joins again at b.
#
#   h1 - a ------- b - h3
#         \       / \
#          c ----'   h4
#          |
#          h2
version: 1
tick: 20ms

# An envelope covers the traffic that enters the network at a port. What comes
# from another switch is covered by that switch's contract.
classes:
  voice:
    dscp: [EF]
    priority: true
    envelope: {rate: 500kbit, burst: 2kB}
  # No floor: video is served when its backlog cap demands it. Each queue may
  # pass its whole backlog on at once, so the caps grow along the way.
  video:
    dscp: [AF41]
    max_backlog: 40kB
    envelope: {rate: 1.5Mbit, burst: 12kB}
  bulk:
    default: true
    preset: throughput
    shed: 100%

contracts:
  horizon: 200ms
  missing: hold

switches:
  a: {target: embedded, p4runtime: "127.0.0.1:9559", gnmi: "127.0.0.1:9339", peer: "127.0.0.1:9601"}
  b: {target: embedded, p4runtime: "127.0.0.1:9560", gnmi: "127.0.0.1:9340", peer: "127.0.0.1:9602"}
  c: {target: embedded, p4runtime: "127.0.0.1:9561", gnmi: "127.0.0.1:9341", peer: "127.0.0.1:9603"}

links:
  - {from: h1, to: "a:1"}
  - {from: h2, to: "c:1"}
  - {from: "a:2", to: "b:1", rate: 10Mbit}
  - {from: "a:3", to: "c:2", rate: 10Mbit}
  - {from: "c:3", to: "b:2", rate: 10Mbit, classes: {video: {max_backlog: 100kB}}}
  - {from: "b:3", to: h3, rate: 10Mbit, classes: {video: {max_backlog: 200kB}}}
  - {from: "b:4", to: h4, rate: 10Mbit, classes: {video: {max_backlog: 160kB}}}

routes:
  a: {h4: c}

# What the demonstrations send. An agent ignores this.
traffic:
  - {class: voice, from: h1, to: h3, kind: steady, rate: 400kbit, packet: 400B}
  - {class: voice, from: h1, to: h4, kind: steady, rate: 400kbit, packet: 400B}
  - {class: voice, from: h2, to: h3, kind: steady, rate: 400kbit, packet: 400B}
  - {class: video, from: h1, to: h3, kind: bursty, rate: 700kbit, burst: 3kB}
  - {class: video, from: h1, to: h4, kind: bursty, rate: 700kbit, burst: 3kB}
  - {class: video, from: h2, to: h3, kind: bursty, rate: 700kbit, burst: 3kB}
  - {class: bulk, from: h1, to: h3, kind: steady, rate: 6Mbit, tcp: true}
  - {class: bulk, from: h2, to: h3, kind: steady, rate: 6Mbit, tcp: true}
