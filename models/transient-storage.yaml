name: Dispersion with transient storage
description: >-
  A channel with flux ends that trades fluid with a stagnant zone along its whole length, as a
  stream does with its pools and its bed. That gives a sharp peak a long tail.
parameters:
  V: 1  # volume of the channel and the stagnant zone together
  Q: 1  # feed flow
  peclet:   {value: 50, min: 0.01, max: 10000}  # velocity times length over the dispersion coefficient
  active:   {value: 0.8, min: 0.01, max: 1}     # channel's share of the volume
  exchange: {value: 1, min: 0.001, max: 1000}   # flow into and out of the stagnant zone, over Q
zones:
  feed:  {type: inlet, flow: Q}
  reach:
    type: dispersion
    boundary: flux
    peclet: peclet
    volume: active * V
    stagnant: (1 - active) * V
    exchange: exchange * Q
  drain: {type: outlet}
streams:
  - feed -> reach -> drain
