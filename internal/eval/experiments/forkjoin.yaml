# Traffic forks at a, goes straight or by way of c, and joins again at b.
# No meter holds video to its envelope, so a sender can break it.
tick: 20ms
classes:
  video:
    dscp: [AF41]
    floor: 50%
    max_backlog: 80kB
    envelope: {rate: 2Mbit, burst: 8kB, enforce: false}
  bulk:
    default: true
    preset: throughput
    shed: 100%
    envelope: {rate: 8Mbit, burst: 30kB}
contracts: {horizon: 200ms, missing: hold}
switches:
  a: {target: embedded, peer: "127.0.0.1:9601"}
  b: {target: embedded, peer: "127.0.0.1:9602"}
  c: {target: embedded, peer: "127.0.0.1:9603"}
links:
  - {from: h1, to: "a:1"}
  - {from: "a:2", to: "b:1", rate: 10Mbit}
  - {from: "a:3", to: "c:1", rate: 10Mbit}
  - {from: "c:2", to: "b:2", rate: 10Mbit, classes: {video: {max_backlog: 150kB}}}
  - {from: "b:3", to: h2, rate: 10Mbit, classes: {video: {max_backlog: 300kB}}}
  - {from: "b:4", to: h3, rate: 10Mbit, classes: {video: {max_backlog: 300kB}}}
routes:
  a: {h3: c}
traffic:
  - {class: video, from: h1, to: h2, kind: worst}
  - {class: video, from: h1, to: h3, kind: worst}
  - {class: bulk, from: h1, to: h2, kind: bursty, rate: 7.5Mbit, burst: 3kB}
  - {class: bulk, from: h1, to: h3, kind: bursty, rate: 6.5Mbit, burst: 3kB}
