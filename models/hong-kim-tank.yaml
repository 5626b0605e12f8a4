name: Hong and Kim's 3.13 L tank, run 9
description: >-
  A laboratory tank stirred too slowly (100 rpm, 4.3 cP) to mix well: a fifth of the feed bypasses
  it and about a quarter of its volume is dead. Source:
  Hong and Kim, "Mixing Effects in a Stirred Tank Reactor" (received 1975), eq. 4 and run 9.
  They measured a washout; here the same tank is given a pulse.
parameters:
  V: 3.13 L
  Q: 180 mL/min
  active: {value: 0.74, min: 0.01, max: 1}  # mixed share of the volume
  bypass: {value: 0.2, min: 0, max: 0.95}   # share of the feed that misses the tank
zones:
  feed:  {type: inlet, flow: Q}
  tank:  {type: tank, volume: active * V}
  dead:  {type: dead, volume: (1 - active) * V}
  drain: {type: outlet}
streams:
  - feed -> tank -> drain
  - {from: feed, to: drain, fraction: bypass}
stimulus: {type: pulse, amount: 1 g}
time: {end: 90 min, points: 1001}
units: {concentration: mg/L}
