name: Stirred tank with a mixed inlet zone
description: >-
  Inlet, impeller and recirculation zones in a loop driven by the impeller, for an inlet Reynolds
  number from 3,000 or a speed from 100 rpm. Source:
  Kim, Lee and Kang, "Liquid Flow Characteristics in a Continuous Flow Stirred Tank Reactor"
  (1984), eqs. 3 to 6. The defaults are those of their Fig. 9, which leave the recirculation zone
  no volume.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  f1: {value: 0.025, min: 0, max: 1}  # inlet zone's share of the volume
  f2: {value: 0.975, min: 0, max: 1}  # impeller zone's share of the volume
  p:  {value: 8.5, min: 0, max: 500}  # half the impeller's pumping rate, over Q
zones:
  feed:     {type: inlet, flow: Q}
  jet:      {type: tank, volume: f1 * V}
  suction:  {type: junction}
  impeller: {type: tank, volume: f2 * V}
  bulk:     {type: tank, volume: (1 - f1 - f2) * V}
  drain:    {type: outlet}
streams:
  - feed -> jet -> suction -> impeller -> bulk -> drain
  - {from: bulk, to: jet, flow: p * Q}
  - {from: bulk, to: suction, flow: p * Q}
