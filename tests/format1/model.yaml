# A quarter of the feed goes through a pipe, and the rest through the two tanks of the table.
format: 1
name: Two tanks beside a pipe
parameters:
  Q: 2 L/min
  share: {value: 0.25, min: 0, max: 0.9}
  lag: {value: 1 min, min: 0.5 min, max: 2 min}
zones:
  feed: {type: inlet, flow: Q}
  pipe: {type: plug, delay: lag}
  drain: {type: outlet}
tables:
  zones: {file: tanks.csv, name: cell, volume: size, unit: L}
streams:
  - feed -> first -> second -> drain
  - {from: feed, to: pipe, fraction: share}
  - pipe -> drain
stimulus: {type: pulse, amount: 4 g}
time: {end: 10 min, points: 21}
units: {time: min, concentration: g/L}
