# Four switches in a ring, each with a host. Traffic for the opposite host goes
# clockwise, so each clockwise queue feeds the next and all four form a cycle.
version: 1
tick: 20ms

# Priority or a floor bounds how long a queue holds a packet, and so how much it
# adds to a burst. That is what lets the envelopes round the ring close.
classes:
  voice:
    dscp: [EF]
    priority: true
    envelope: {rate: 500kbit, burst: 2kB}
  video:
    dscp: [AF41]
    floor: 45%
    envelope: {rate: 1.4Mbit, burst: 12kB}
  bulk:
    default: true
    preset: throughput
    shed: 100%

contracts:
  cycles: enlarge

switches:
  s1: {target: embedded, p4runtime: "127.0.0.1:9559", gnmi: "127.0.0.1:9339", peer: "127.0.0.1:9601"}
  s2: {target: embedded, p4runtime: "127.0.0.1:9560", gnmi: "127.0.0.1:9340", peer: "127.0.0.1:9602"}
  s3: {target: embedded, p4runtime: "127.0.0.1:9561", gnmi: "127.0.0.1:9341", peer: "127.0.0.1:9603"}
  s4: {target: embedded, p4runtime: "127.0.0.1:9562", gnmi: "127.0.0.1:9342", peer: "127.0.0.1:9604"}

links:
  - {from: "s1:2", to: "s2:3", rate: 10Mbit}
  - {from: "s2:2", to: "s3:3", rate: 10Mbit}
  - {from: "s3:2", to: "s4:3", rate: 10Mbit}
  - {from: "s4:2", to: "s1:3", rate: 10Mbit}
  - {from: "s1:1", to: h1, rate: 10Mbit}
  - {from: "s2:1", to: h2, rate: 10Mbit}
  - {from: "s3:1", to: h3, rate: 10Mbit}
  - {from: "s4:1", to: h4, rate: 10Mbit}

routes:
  s1: {h3: s2}
  s2: {h4: s3}
  s3: {h1: s4}
  s4: {h2: s1}

# What the demonstrations send. An agent ignores this.
traffic:
  - {class: voice, from: h1, to: h3, kind: steady, rate: 400kbit, packet: 400B}
  - {class: voice, from: h2, to: h4, kind: steady, rate: 400kbit, packet: 400B}
  - {class: voice, from: h3, to: h1, kind: steady, rate: 400kbit, packet: 400B}
  - {class: voice, from: h4, to: h2, kind: steady, rate: 400kbit, packet: 400B}
  - {class: video, from: h1, to: h3, kind: bursty, rate: 700kbit, burst: 3kB}
  - {class: video, from: h2, to: h4, kind: bursty, rate: 700kbit, burst: 3kB}
  - {class: video, from: h3, to: h1, kind: bursty, rate: 700kbit, burst: 3kB}
  - {class: video, from: h4, to: h2, kind: bursty, rate: 700kbit, burst: 3kB}
  - {class: bulk, from: h1, to: h3, kind: steady, rate: 5Mbit, tcp: true}
  - {class: bulk, from: h2, to: h4, kind: steady, rate: 5Mbit, tcp: true}
  - {class: bulk, from: h3, to: h1, kind: steady, rate: 5Mbit, tcp: true}
  - {class: bulk, from: h4, to: h2, kind: steady, rate: 5Mbit, tcp: true}
