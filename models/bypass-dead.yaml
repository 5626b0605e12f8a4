name: Tank with a bypass and dead space
description: >-
  Some of the feed goes straight to the outlet, and the rest through the mixed part of the vessel.
  Source: Hong and Kim, "Mixing Effects in a Stirred Tank Reactor" (received 1975), eq. 4;
  the defaults are their run 9.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  active: {value: 0.74, min: 0.01, max: 1}  # mixed share of the volume
  bypass: {value: 0.2, min: 0, max: 0.95}   # share of the feed that misses the tank
zones:
  feed:  {type: inlet, flow: Q}
  tank:  {type: tank, volume: active * V}
  dead:  {type: dead, volume: (1 - active) * V}
  drain: {type: outlet}
streams:
  - feed -> tank -> drain
  - {from: feed, to: drain, fraction: bypass}
