name: Two tanks with a bypass round the first
description: >-
  Two mixed regions in series, with some of the feed going straight to the second; the rest of the
  vessel is dead. Source:
  Vajda, Ilavský and Pisoň, "Simulation of stirred flow reactor", Chem. zvesti 36 (1), 3-17
  (1982), model II. They found the bypass negligible and print no values, so the default a and b are those
  of model I for turbine 1 at 10 mL/s and 4.17 rev/s, and the default f is arbitrary.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  a: {value: 0.108, min: 0, max: 1}    # first tank's share of the volume
  b: {value: 0.83, min: 0.01, max: 1}  # second tank's share of the volume
  f: {value: 0.05, min: 0, max: 0.95}  # share of the feed that misses the first tank
zones:
  feed:   {type: inlet, flow: Q}
  first:  {type: tank, volume: a * V}
  second: {type: tank, volume: b * V}
  dead:   {type: dead, volume: (1 - a - b) * V}
  drain:  {type: outlet}
streams:
  - feed -> first -> second -> drain
  - {from: feed, to: second, fraction: f}
