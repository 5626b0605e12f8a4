name: Vajda's stirred reactor, turbine 1 at 4.17 rev/s
description: >-
  A pulse test in a laboratory vessel, described by two tanks in series and some dead volume. Source:
  Vajda, Ilavský and Pisoň, "Simulation of stirred flow reactor", Chem. zvesti 36 (1), 3-17
  (1982), model I and the first row of Table 1. The amount of tracer is only an illustration.
parameters:
  diameter: 0.137 m
  height: 0.189 m
  V: pi / 4 * diameter**2 * height
  Q: 10 mL/s
  a: {value: 0.108, min: 0, max: 1}    # first tank's share of the volume
  b: {value: 0.83, min: 0.01, max: 1}  # second tank's share of the volume
zones:
  feed:   {type: inlet, flow: Q}
  first:  {type: tank, volume: a * V}
  second: {type: tank, volume: b * V}
  dead:   {type: dead, volume: (1 - a - b) * V}
  drain:  {type: outlet}
streams:
  - feed -> first -> second -> drain
stimulus: {type: pulse, amount: 1 g}
time: {end: 1500 s, points: 1001}
units: {concentration: mg/L}
