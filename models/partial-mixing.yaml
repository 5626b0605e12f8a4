name: Tank fed directly and through a plug, with a bypass
description: >-
  One share of the feed enters the tank at once, a second reaches it through a plug, and the rest
  goes straight to the outlet. Source:
  Hong and Kim, "Mixing Effects in a Stirred Tank Reactor" (received 1975), eq. 6.
  They give no values for this model.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  m: {value: 0.7, min: 0.01, max: 1}  # mixed share of the volume; the rest is plug flow
  n: {value: 0.6, min: 0, max: 1}     # share of the feed that enters the tank at once
  p: {value: 0.3, min: 0, max: 1}     # share of the feed that passes the plug first
zones:
  feed:  {type: inlet, flow: Q}
  pipe:  {type: plug, volume: (1 - m) * V}
  tank:  {type: tank, volume: m * V}
  drain: {type: outlet}
streams:
  - {from: feed, to: tank, fraction: n}
  - {from: feed, to: pipe, fraction: p}
  - pipe -> tank -> drain
  - feed -> drain
