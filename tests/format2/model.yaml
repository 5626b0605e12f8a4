format: 2
name: A filling vat with a reaction and a filter
parameters:
  Q: {file: pump.csv, interpolation: hold}
  k: 0.5 L/(mol*min)
species: {A: mol/L, B: mol/L}
zones:
  feed: {type: inlet, flow: Q, concentration: {B: 1 mol/L}}
  vat: {type: storage, volume: 2 L, capacity: 50 L, initial: {A: 1 mol/L}}
  filtrate: {type: outlet}
streams:
  - feed -> vat
  - {from: vat, to: filtrate, flow: 0.5 L/min, passes: 0}
reactions:
  - {equation: 2 A ->, k: k}
time: {end: 4 min, points: 5}
