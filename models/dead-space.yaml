name: Tank with dead space
description: >-
  Part of the vessel is perfectly mixed and the rest takes no flow. Source:
  Hong and Kim, "Mixing Effects in a Stirred Tank Reactor" (received 1975); the default is their run 45.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  active: {value: 0.835, min: 0.01, max: 1}  # mixed share of the volume
zones:
  feed:  {type: inlet, flow: Q}
  tank:  {type: tank, volume: active * V}
  dead:  {type: dead, volume: (1 - active) * V}
  drain: {type: outlet}
streams:
  - feed -> tank -> drain
