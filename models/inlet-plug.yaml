name: Stirred tank with a plug-flow inlet zone
description: >-
  The feed rises as a plug to the impeller, which circulates it through an upper and a lower zone,
  for an inlet Reynolds number below 3,000 and a speed up to 50 rpm. Source:
  Kim, Lee and Kang, "Liquid Flow Characteristics in a Continuous Flow Stirred Tank Reactor"
  (1984), eqs. 7 to 12. The defaults of f1 and p are those of their Fig. 11. The volume printed
  there for the upper zone would overfill the vessel, so the even split is an assumption.
parameters:
  V: 1  # vessel volume
  Q: 1  # feed flow
  f1:    {value: 0.028, min: 0, max: 0.9}  # inlet zone's share of the volume
  upper: {value: 0.5, min: 0, max: 1}      # share of the rest that lies above the impeller
  p:     {value: 69.5, min: 0, max: 500}   # half the impeller's pumping rate, over Q
zones:
  feed:     {type: inlet, flow: Q}
  jet:      {type: plug, volume: f1 * V}
  impeller: {type: junction}
  top:      {type: tank, volume: upper * (1 - f1) * V}
  bottom:   {type: tank, volume: (1 - upper) * (1 - f1) * V}
  drain:    {type: outlet}
streams:
  - feed -> jet -> impeller -> top -> drain
  - {from: top, to: impeller, flow: p * Q}
  - {between: [impeller, bottom], flow: p * Q}
