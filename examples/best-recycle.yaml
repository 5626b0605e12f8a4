format: 2
name: Consecutive reactions in a tube with a recycle
description: B makes more of itself from A, and then turns into C. All is made up.
parameters:
  Q: 2 L/min
  R: {value: 1, min: 0.01, max: 20}
  k1: 1 L/(mol*min)
  k2: 0.05 1/min
species: {A: mol/L, B: mol/L, C: mol/L}
zones:
  feed:  {type: inlet, flow: Q, concentration: {A: 1 mol/L, B: 0.001 mol/L}}
  tube:  {type: plug, volume: 8 L}
  head:  {type: tank, volume: 2 L}
  drain: {type: outlet}
streams:
  - feed -> tube -> head -> drain
  - {from: head, to: tube, flow: R * Q}
reactions:
  - {equation: A + B -> 2 B, k: k1}
  - {equation: B -> C, k: k2}
outputs:
  yield: drain.B / feed.A
time: {end: 40 min}
