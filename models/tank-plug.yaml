name: Tank and plug flow in series
description: >-
  A mixed region followed by a pure delay. Source:
  Hong and Kim, "Mixing Effects in a Stirred Tank Reactor" (received 1975), eq. 5;
  the default is their run 24.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  mixed: {value: 0.7, min: 0, max: 1}  # mixed share of the volume; the rest is plug flow
zones:
  feed:  {type: inlet, flow: Q}
  tank:  {type: tank, volume: mixed * V}
  pipe:  {type: plug, volume: (1 - mixed) * V}
  drain: {type: outlet}
streams:
  - feed -> tank -> pipe -> drain
