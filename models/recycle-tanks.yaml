name: Three tanks with a recycle
description: >-
  A mixed region with a recycle through a second, then a third in series; the rest of the vessel
  is dead. Source:
  Vajda, Ilavský and Pisoň, "Simulation of stirred flow reactor", Chem. zvesti 36 (1), 3-17
  (1982), model III. The defaults are their run with turbine 1 at 10 mL/s and 8.33 rev/s.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  a: {value: 0.808, min: 0.01, max: 1}  # main tank's share of the volume
  b: {value: 0.066, min: 0, max: 1}     # share of the tank in the recycle
  c: {value: 0.066, min: 0, max: 1}     # share of the tank before the outlet
  f: {value: 0.061, min: 0, max: 10}    # recycled flow over Q
zones:
  feed:  {type: inlet, flow: Q}
  main:  {type: tank, volume: a * V}
  loop:  {type: tank, volume: b * V}
  last:  {type: tank, volume: c * V}
  dead:  {type: dead, volume: (1 - a - b - c) * V}
  drain: {type: outlet}
streams:
  - feed -> main -> last -> drain
  - {from: main, to: loop, flow: f * Q}
  - loop -> main
