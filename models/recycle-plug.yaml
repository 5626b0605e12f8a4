name: Tank and plug flow in a recycle loop
description: >-
  A tank followed by a plug, with part of the plug's outflow led back to the tank, as in a loop
  reactor. With no recycle it is tank-plug; with a large one it nears an ideal tank.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  mixed: {value: 0.6, min: 0, max: 1}   # mixed share of the volume; the rest is plug flow
  ratio: {value: 3, min: 0, max: 1000}  # recycled flow over Q
zones:
  feed:  {type: inlet, flow: Q}
  tank:  {type: tank, volume: mixed * V}
  pipe:  {type: plug, volume: (1 - mixed) * V}
  drain: {type: outlet}
streams:
  - feed -> tank -> pipe -> drain
  - {from: pipe, to: tank, flow: ratio * Q}
