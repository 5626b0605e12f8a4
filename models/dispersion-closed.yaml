name: Axial dispersion, closed ends
description: >-
  Plug flow with back-mixing inside the vessel and none across its ends (Danckwerts' boundary
  conditions).
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  peclet: {value: 10, min: 0.01, max: 10000}  # velocity times length over the dispersion coefficient
zones:
  feed:  {type: inlet, flow: Q}
  tube:  {type: dispersion, volume: V, peclet: peclet, boundary: closed}
  drain: {type: outlet}
streams:
  - feed -> tube -> drain
