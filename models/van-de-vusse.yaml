format: 2
name: The van de Vusse reaction in a stirred tank
description: A turns into B, and B into C, while A also pairs up into D. The constants are those of ACADO's example.
parameters:
  V: 10 L
  Q: {value: 141.9 L/h, min: 30 L/h, max: 600 L/h}
  k1: 14.736001508699944 1/h
  k3: 1.1419347707005831 L/(mol*h)
species: {A: mol/L, B: mol/L, C: mol/L, D: mol/L}
zones:
  feed:  {type: inlet, flow: Q, concentration: {A: 5.1 mol/L}}
  tank:  {type: tank, volume: V}
  drain: {type: outlet}
streams:
  - feed -> tank -> drain
reactions:
  - {equation: A -> B, k: k1}
  - {equation: B -> C, k: k1}
  - {equation: 2 A -> D, k: k3}
outputs:
  yield: drain.B / feed.A
