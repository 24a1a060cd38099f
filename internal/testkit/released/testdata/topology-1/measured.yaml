# Limits, a calibration file, measured envelopes, and the optional keys of classes, links, hosts and traffic.
version: 1
tick: 20ms
max_packet: 1514
calibration: ../calibration-1.yaml

classes:
  voice:
    dscp: [EF, 44]
    floor: 1.5Mbit
    weight: 4
    share: 2
    envelope: {kind: token_bucket, rate: 500kbit, burst: 3kB, enforce: false}
  video:
    dscp: [AF41]
    max_backlog: 200KiB
    drift_threshold: 60%
    drift_margin: 1%
    ecn: true
    envelope: {rate: 2Mbit, burst: 12kB, quantile: 99%, window: 5s, margin: 100kbit, min_rate: 500kbit}
  backup:
    dscp: [CS1]
    cap: 50%
    flagged_cap: 500kbit
    borrow: false
    shed: 100%
    envelope: {kind: quantile, quantile: 95%, window: 2s, margin: 200kbit}
  bulk: {default: true, preset: throughput, shed: 90%, envelope: {rate: 8Mbit, burst: 30kB}}

switches:
  s1:
    target: embedded
    device_id: 7
    p4runtime: ":9559"
    gnmi: "127.0.0.1:9339"
    int: "127.0.0.1:32766"
    operator: "127.0.0.1:9580"
    http: "127.0.0.1:9581"
    telemetry: both
    sample_interval: 5ms
    write_deadline: 8ms
    silence: 100ms

hosts:
  h1: {ip: 10.1.0.1, mac: "02:00:00:00:01:01"}

links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: h2, rate: 10Mbit, buffer: 1MB, interface: uplink}
  - {from: "s1:3", to: h3, rate: 2.5 MB/s, kappa: 0.9, allowance: 5kB, classes: {voice: {floor: 10%}}}

limits:
  - {classes: {video: 1.5, bulk: 1}, min: 10%, max: 80%}
  - {classes: backup, ports: ["s1:2", "s1:3"], max: 12Mbit}
  - {classes: bulk, min_ratio: 0.25, max_ratio: 3, to: video}

traffic:
  - {class: voice, from: h1, to: h2, kind: worst}
