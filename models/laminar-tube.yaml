name: Laminar flow in a tube
description: >-
  A parabolic velocity profile and no diffusion. Nothing leaves before half of V/Q, and the variance
  is infinite.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
zones:
  feed:  {type: inlet, flow: Q}
  tube:  {type: laminar, volume: V}
  drain: {type: outlet}
streams:
  - feed -> tube -> drain
