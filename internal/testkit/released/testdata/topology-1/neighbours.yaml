# The optional keys of contracts, and of links between switches.
version: 1
tick: 10ms
max_packet: 1000

classes:
  video: {dscp: [AF41], floor: 40%, envelope: {rate: 1Mbit, burst: 6kB}}
  bulk: {default: true, preset: throughput, shed: 100%, envelope: {rate: 8Mbit, burst: 30kB}}

switches:
  a: {target: bmv2, adapter: true, p4runtime: ":9559", gnmi: ":9339", peer: ":9601"}
  b: {target: bmv2-htb, p4runtime: ":9560", gnmi: ":9340", peer: ":9602"}

links:
  - {from: h1, to: "a:1"}
  - {from: "a:2", to: "b:1", rate: 10Mbit, interface: east, to_interface: west}
  - {from: "b:2", to: h2, rate: 10Mbit}
  - {from: "b:3", to: h3, rate: 10Mbit}

routes:
  a: {h3: 2}

contracts:
  horizon: 300ms
  missing: ingress_meter
  cycles: local
  inflows:
    "b:1":
      fractions: {video: {h2: 70%, 3: 50%}}
      class_map: {video: {video: 100%, bulk: 20%}}
