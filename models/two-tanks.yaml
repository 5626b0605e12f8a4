name: Two tanks in series
description: >-
  Two mixed regions in series; the rest of the vessel is dead. Source:
  Vajda, Ilavský and Pisoň, "Simulation of stirred flow reactor", Chem. zvesti 36 (1), 3-17
  (1982), model I. The defaults are their run with turbine 1 at 10 mL/s and 4.17 rev/s.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  # Swapping a and b leaves the outlet unchanged; by convention a is the smaller.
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
