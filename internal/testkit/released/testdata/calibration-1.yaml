# Written by p4cert calibrate. A topology names this file with its calibration key.
version: 1
measurements:
  - {target: embedded, rate: 10Mbit/s, tick: 20ms, max_packet: 1514, kappa: 0.97, allowance: 4097B}
  - {target: embedded, rate: 20Mbit/s, tick: 20ms, max_packet: 1514, kappa: 0.97, allowance: 3398B}
  - {target: bmv2-htb, rate: 10Mbit/s, tick: 20ms, max_packet: 1514, kappa: 0.92, allowance: 6052B}
  - {target: bmv2-htb, rate: 20Mbit/s, tick: 20ms, max_packet: 1514, kappa: 0.99, allowance: 2960B}
