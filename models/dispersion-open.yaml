name: Axial dispersion, open ends
description: >-
  Plug flow with back-mixing that goes on beyond the points of injection and measurement, so that
  the mean is (1 + 2 / peclet) V/Q.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  peclet: {value: 10, min: 0.01, max: 10000}  # velocity times length over the dispersion coefficient
zones:
  feed:  {type: inlet, flow: Q}
  tube:  {type: dispersion, volume: V, peclet: peclet, boundary: open}
  drain: {type: outlet}
streams:
  - feed -> tube -> drain
