format: 2
name: Chlorine contact tank
description: Organic matter uses up chlorine in a baffled tank, while the rest of it kills cysts. All is made up.
parameters:
  Q: 600 m3/h
  dose: {value: 2 mg/L, min: 1 mg/L, max: 4 mg/L}
  n: {value: 6, min: 1, max: 20}
  demand: 0.1 L/(mg*min)
  loss: 0.3 1/h
  lethality: 0.15 L/(mg*min)
species: {chlorine: mg/L, organics: mg/L, CT: mg*min/L, cysts: 1/L}
zones:
  feed:     {type: inlet, flow: Q, concentration: {chlorine: dose, organics: 0.8 mg/L, cysts: 100 1/L}}
  pipe:     {type: plug, volume: 50 m3}
  chambers: {type: tanks, volume: 450 m3, n: n}
  drain:    {type: outlet}
streams:
  - feed -> pipe -> chambers -> drain
reactions:
  - {equation: chlorine + organics ->, k: demand}
  - {equation: chlorine ->, k: loss}
  - {equation: -> CT, rate: chlorine}
  - {equation: cysts + chlorine -> chlorine, k: lethality}
outputs:
  residual: drain.chlorine
  exposure: drain.CT
  log_inactivation: log(feed.cysts / drain.cysts) / log(10)
time: {end: 3 h}
