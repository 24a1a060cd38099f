# A Tofino with two busy 100 Gbit/s ports. The demo runs it through the adapter
# on a model of the chip. docs/tofino.md says how to go on to a real one.
version: 1
tick: 20ms

# A port sends 250 MB in a tick, and the whole chip buffers 23 MB. No loop can
# act quickly enough to save such a queue, so the operator keeps each metered class
# served at its envelope, and best effort is shed by its queue's limit.
classes:
  voice:
    dscp: [EF]
    priority: true
    max_delay: 100us
    envelope: {rate: 4Gbit, burst: 200kB}
  # Video may not borrow, so its shaper holds it to what it is given.
  video:
    dscp: [AF41]
    max_backlog: 2MB
    borrow: false
    drift_margin: 0.2%
    envelope: {rate: 24Gbit, burst: 1MB}
  bulk:
    default: true
    shed: 100%
    max_backlog: 2MB

switches:
  s1: {target: tofino, p4runtime: "127.0.0.1:9559", gnmi: "127.0.0.1:9339"}

# Ports are the chip's device ports: 136 is port 8 of pipe 1. All are in one pipe,
# since each pipe meters by itself. With full-sized frames the wire's overhead
# is 1.6%, so kappa is given, and the promises are watched. Without it they hold
# for frames of any size, and voice and video take 1.4 times their envelopes.
links:
  - {from: h1, to: "s1:128"}
  - {from: h2, to: "s1:132"}
  - {from: "s1:136", to: h3, rate: 100Gbit, kappa: 0.98}
  - {from: h4, to: "s1:140"}
  - {from: h5, to: "s1:144"}
  - {from: "s1:148", to: h6, rate: 100Gbit, kappa: 0.98}

traffic:
  - {class: voice, from: h1, to: h3, kind: steady, rate: 3Gbit}
  - {class: video, from: h1, to: h3, kind: worst}
  - {class: bulk, from: h2, to: h3, kind: steady, rate: 75Gbit}
  - {class: voice, from: h4, to: h6, kind: worst}
  - {class: video, from: h4, to: h6, kind: bursty, rate: 22Gbit, burst: 200kB}
  - {class: bulk, from: h5, to: h6, kind: bursty, rate: 70Gbit, burst: 500kB}
