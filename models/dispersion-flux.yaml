name: Axial dispersion, flux ends
description: >-
  Plug flow with back-mixing, for tracer that is injected into the flow and sampled from it, as in
  a river or an aquifer. Its mean is V/Q.
parameters:
  V: 1  # volume of the reach
  Q: 1  # feed flow
  peclet: {value: 10, min: 0.01, max: 10000}  # velocity times length over the dispersion coefficient
zones:
  feed:  {type: inlet, flow: Q}
  reach: {type: dispersion, volume: V, peclet: peclet, boundary: flux}
  drain: {type: outlet}
streams:
  - feed -> reach -> drain
