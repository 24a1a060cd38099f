# One BMv2 switch behind the adapter. Edit it, then run: p4cert check /etc/p4cert/topology.yaml
# The keys are described in /usr/share/doc/p4cert/docs/topology.md.
version: 1
tick: 20ms

classes:
  voice: {dscp: [EF], priority: true, max_delay: 10ms, envelope: {rate: 5Mbit, burst: 8kB}}
  video: {dscp: [AF41], max_backlog: 300kB, envelope: {rate: 30Mbit, burst: 60kB}}
  bulk: {default: true, preset: throughput, shed: 100%}

switches:
  s1: {target: bmv2-htb, p4runtime: "127.0.0.1:9559", gnmi: "127.0.0.1:9339"}

links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: h2, rate: 100Mbit, interface: s1-eth2}
