name: Ideal stirred tank
description: >-
  One perfectly mixed tank, the case that the other models depart from. Source:
  Hong and Kim, "Mixing Effects in a Stirred Tank Reactor" (received 1975).
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
zones:
  feed:  {type: inlet, flow: Q}
  tank:  {type: tank, volume: V}
  drain: {type: outlet}
streams:
  - feed -> tank -> drain
