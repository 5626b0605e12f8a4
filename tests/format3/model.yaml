format: 3
zones:
  feed: {type: inlet, flow: 2}
  reach: {type: model, file: reach.yaml}
  pot: {type: model, name: ideal-tank, set: {V: 6}}
  ramp: {type: measured, formula: 3 - t, end: 3}
  drain: {type: outlet}
streams: [feed -> reach -> pot -> ramp -> drain]
