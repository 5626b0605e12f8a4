name: Tank with a stagnant side zone
description: >-
  The flow passes through one mixed region, which trades fluid with a second. A slow exchange
  gives the long tail of a stagnant pocket.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  active:   {value: 0.7, min: 0.01, max: 1}  # main tank's share of the volume
  exchange: {value: 0.1, min: 0, max: 100}   # flow each way between the two, over Q
zones:
  feed:  {type: inlet, flow: Q}
  main:  {type: tank, volume: active * V}
  side:  {type: tank, volume: (1 - active) * V}
  drain: {type: outlet}
streams:
  - feed -> main -> drain
  - {between: [main, side], flow: exchange * Q}
