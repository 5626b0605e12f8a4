name: Equal tanks in series
description: >-
  The gamma distribution: n equal tanks, where n need not be whole. One is the ideal tank, and many
  come near plug flow.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  n: {value: 3, min: 0.5, max: 10000}  # number of tanks
zones:
  feed:  {type: inlet, flow: Q}
  tanks: {type: tanks, volume: V, n: n}
  drain: {type: outlet}
streams:
  - feed -> tanks -> drain
