# Three senders share a 10 Mbit/s trunk. Two of them then meet a 2 Mbit/s link,
# which s1 can't see: what it gives them beyond that is dropped at s2, and is
# lost to the third. The max-min fair rates are 1, 1 and 8 Mbit/s.
version: 1
tick: 20ms

classes:
  backup:
    dscp: [AF11]
    preset: throughput
    shed: 100%
    envelope: {rate: 10Mbit, burst: 15kB}
  updates:
    dscp: [AF21]
    preset: throughput
    shed: 100%
    envelope: {rate: 10Mbit, burst: 15kB}
  web:
    default: true
    preset: throughput
    shed: 100%
    envelope: {rate: 10Mbit, burst: 15kB}

switches:
  s1: {target: embedded, p4runtime: "127.0.0.1:9559", gnmi: "127.0.0.1:9339"}
  s2: {target: embedded, p4runtime: "127.0.0.1:9560", gnmi: "127.0.0.1:9340"}

links:
  - {from: h1, to: "s1:1"}
  - {from: h2, to: "s1:2"}
  - {from: "s1:3", to: "s2:1", rate: 10Mbit}
  - {from: "s2:2", to: h3, rate: 2Mbit}
  - {from: "s2:3", to: h4, rate: 10Mbit}

# What the demonstrations send. Central takes its paths from this list.
traffic:
  - {class: backup, from: h1, to: h3, kind: steady, rate: 9Mbit}
  - {class: updates, from: h1, to: h3, kind: steady, rate: 9Mbit}
  - {class: web, from: h2, to: h4, kind: steady, rate: 9Mbit}
