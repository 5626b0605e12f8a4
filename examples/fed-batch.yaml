format: 2
name: Fed-batch culture
description: Cells grow on sugar, and are fed once the first of it is gone. All is made up.
parameters:
  top: 0.35 1/h
  half: 0.2 g/L
  gain: 0.5
  pump:
    points: [[0 h, 0 L/h], [10 h, 0.04 L/h], [16 h, 0.08 L/h]]
    interpolation: hold
species: {sugar: g/L, cells: g/L, product: g/L}
zones:
  bottle:    {type: inlet, flow: pump, concentration: {sugar: 300 g/L}}
  fermenter: {type: storage, volume: 2 L, capacity: 4 L, initial: {sugar: 10 g/L, cells: 0.2 g/L}}
streams:
  - bottle -> fermenter
reactions:
  - {change: {sugar: -1 / gain, cells: 1, product: 0.1}, rate: top * sugar / (half + sugar) * cells}
time: {end: 24 h}
