parameters: {V: 4, Q: 1}
zones:
  in: {type: inlet, flow: Q}
  z: {type: dispersion, boundary: flux, peclet: 20, volume: V / 2, stagnant: V / 2, exchange: Q}
  out: {type: outlet}
streams: [in -> z -> out]
