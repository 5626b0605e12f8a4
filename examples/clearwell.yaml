format: 2
name: Clearwell under daily demand
description: A works pumps at night into a contact tank and a clearwell, and a town draws by day. All is made up.
parameters:
  supply:
    points: [[0 h, 160 m3/h], [7 h, 90 m3/h], [16 h, 0 m3/h], [20 h, 160 m3/h]]
    interpolation: hold
    repeat: 24 h
  pattern:
    points: [[0 h, 35 m3/h], [5 h, 40 m3/h], [8 h, 150 m3/h], [13 h, 100 m3/h], [19 h, 160 m3/h], [22 h, 60 m3/h]]
    repeat: 24 h
  season: {value: 1, min: 0.5, max: 1.05}
  k: 0.4 1/d
zones:
  works:   {type: inlet, flow: supply}
  contact: {type: plug, volume: 120 m3, decay: k}
  well:    {type: storage, volume: 700 m3, capacity: 1500 m3, decay: k}
  main:    {type: plug, volume: 200 m3, decay: k}
  town:    {type: outlet}
  sewer:   {type: outlet}
streams:
  - works -> contact -> well
  - {from: well, to: main, flow: season * pattern}
  - main -> town
  - {from: well, to: sewer, overflow: true}
stimulus: {type: step, level: 1.2 mg/L}
time: {end: 168 h}
