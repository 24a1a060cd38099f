# The keys for another pipeline and another server's telemetry.
version: 1
tick: 20ms

classes:
  voice: {dscp: [EF], floor: 20%, envelope: {rate: 10Mbit, burst: 30kB}}
  bulk: {default: true, preset: throughput, shed: 100%, envelope: {rate: 80Mbit, burst: 100kB}}

switches:
  policer:
    target: other
    server: stratum
    role: qos
    p4runtime: ":9559"
    pipeline:
      meter: slice_tc_meter
      index: 2*4 + class
      class_ids: {voice: 2, bulk: 0}
      counters: {offered: seen, admitted: passed, shed: refused}
  shaper:
    target: other
    p4runtime: ":9560"
    gnmi: ":9340"
    telemetry: [gnmi, int]
    int: ":32766"
    program: {name: shaper, p4info: shaper.p4info.txt, binary: shaper.json}
    gnmi_profile:
      base: openconfig
      depth: {path: vendor/usage-cells, unit: 80B}
      queue_names: {voice: "5", bulk: "0"}
      encoding: proto
      min_interval: 5ms
      lag: 2ms
    gnmi_login: {username: p4cert, password_env: GNMI_PASSWORD}
    int_format: {depth_unit: 80B, node: 9, queue_ids: {voice: 5, bulk: 0}, time_unit: 1us, transit: 2ms, undated_age: 4ms}
    pipeline:
      meter: policer
      shed_meter: shedder
      index: port*8 + class
      weights: {table: sched, action: shape, port_key: port, class_key: qid, weight: min_rate, ceiling: max_rate, unit: 10kbit}

links:
  - {from: h1, to: "policer:1"}
  - {from: "policer:2", to: "shaper:1", rate: 100Mbit}
  - {from: "shaper:2", to: h2, rate: 100Mbit}
