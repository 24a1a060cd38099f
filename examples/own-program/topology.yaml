# The network of topologies/single.yaml, on a program and a controller of its own.
version: 1
tick: 20ms

classes:
  voice: {dscp: [EF], priority: true, max_delay: 12ms, envelope: {rate: 1Mbit, burst: 3kB}}
  video: {dscp: [AF41], max_backlog: 40kB, envelope: {rate: 3Mbit, burst: 12kB}}
  bulk: {default: true, preset: throughput, shed: 100%, flagged_cap: 10%}

switches:
  s1:
    target: bmv2-htb
    p4runtime: "127.0.0.1:9559"
    gnmi: "127.0.0.1:9339"
    program: flows.p4
    entries: s1-runtime.json
    controller: ../../bin/flow-controller # which "make build" builds

links:
  - {from: h1, to: "s1:1"}
  - {from: h2, to: "s1:2"}
  - {from: "s1:3", to: h3, rate: 10Mbit}

traffic:
  - {class: voice, from: h1, to: h3, kind: steady, rate: 500kbit, packet: 200B}
  - {class: video, from: h1, to: h3, kind: bursty, rate: 1.5Mbit, burst: 3kB}
  - {class: bulk, from: h2, to: h3, kind: steady, rate: 12Mbit, tcp: true}
