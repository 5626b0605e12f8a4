format: 2
name: Activated sludge, after the IWA Benchmark Simulation Model no. 1
description: Five tanks with the kinetics of ASM1. The settler stores no sludge, so only the steady state is the benchmark's.
parameters:
  Q: 18446 m3/d
  waste: {value: 385 m3/d, min: 100 m3/d, max: 800 m3/d}
  recycle: {value: 55338 m3/d, min: 10000 m3/d, max: 92230 m3/d}
  escape: 0.00382188768129
  Y_H: 0.67
  Y_A: 0.24
  f_P: 0.08
  i_XB: 0.08
  i_XP: 0.06
  mu_H: 4 1/d
  mu_A: 0.5 1/d
  k_h: 3 1/d
  K_S: 10 g/m3
  K_OH: 0.2 g/m3
  K_NO: 0.5 g/m3
  K_NH: 1 g/m3
  K_OA: 0.4 g/m3
  saturation: 8 g/m3
  KLa: 240 1/d
  KLa_last: 84 1/d
  N: 14 g/mol
species:
  {S_I: g/m3, S_S: g/m3, X_I: g/m3, X_S: g/m3, X_BH: g/m3, X_BA: g/m3, X_P: g/m3, S_O: g/m3, S_NO: g/m3,
   S_NH: g/m3, S_ND: g/m3, X_ND: g/m3, S_ALK: mol/m3}
initial:
  {S_I: 30 g/m3, S_S: 5 g/m3, X_I: 1000 g/m3, X_S: 100 g/m3, X_BH: 500 g/m3, X_BA: 100 g/m3, X_P: 100 g/m3,
   S_O: 2 g/m3, S_NO: 20 g/m3, S_NH: 2 g/m3, S_ND: 1 g/m3, X_ND: 1 g/m3, S_ALK: 7 mol/m3}
zones:
  influent:
    type: inlet
    flow: Q
    concentration:
      {S_I: 30 g/m3, S_S: 69.5 g/m3, X_I: 51.2 g/m3, X_S: 202.32 g/m3, X_BH: 28.17 g/m3, S_NH: 31.56 g/m3,
       S_ND: 6.95 g/m3, X_ND: 10.59 g/m3, S_ALK: 7 mol/m3}
  tank1:     {type: tank, volume: 1000 m3}
  tank2:     {type: tank, volume: 1000 m3}
  tank3:     {type: tank, volume: 1333 m3}
  tank4:     {type: tank, volume: 1333 m3}
  tank5:     {type: tank, volume: 1333 m3}
  settler:   {type: junction}
  effluent:  {type: outlet}
  sludge:    {type: outlet}
streams:
  - influent -> tank1 -> tank2 -> tank3 -> tank4 -> tank5 -> settler
  - {from: tank5, to: tank1, flow: recycle}
  - {from: settler, to: tank1, flow: 18446 m3/d}
  - {from: settler, to: sludge, flow: waste}
  - from: settler
    to: effluent
    passes: {X_I: escape, X_S: escape, X_BH: escape, X_BA: escape, X_P: escape, X_ND: escape}
reactions:
  # Heterotrophs grow on oxygen, and on nitrate.
  - change: {S_S: -1 / Y_H, X_BH: 1, S_O: 1 - 1 / Y_H, S_NH: -i_XB, S_ALK: -i_XB / N}
    rate: mu_H * S_S / (K_S + S_S) * S_O / (K_OH + S_O) * X_BH
  - change:
      {S_S: -1 / Y_H, X_BH: 1, S_NO: (1 - 1 / Y_H) / 2.86, S_NH: -i_XB, S_ALK: ((1 / Y_H - 1) / 2.86 - i_XB) / N}
    rate: 0.8 * mu_H * S_S / (K_S + S_S) * K_OH / (K_OH + S_O) * S_NO / (K_NO + S_NO) * X_BH
  # Nitrifiers grow.
  - change: {X_BA: 1, S_O: 1 - 4.57 / Y_A, S_NO: 1 / Y_A, S_NH: -i_XB - 1 / Y_A, S_ALK: -(i_XB + 2 / Y_A) / N}
    rate: mu_A * S_NH / (K_NH + S_NH) * S_O / (K_OA + S_O) * X_BA
  # Both decay.
  - {change: {X_BH: -1, X_S: 1 - f_P, X_P: f_P, X_ND: i_XB - f_P * i_XP}, rate: 0.3 1/d * X_BH}
  - {change: {X_BA: -1, X_S: 1 - f_P, X_P: f_P, X_ND: i_XB - f_P * i_XP}, rate: 0.05 1/d * X_BA}
  # Ammonification, and the hydrolysis of organic matter and of its nitrogen.
  - {change: {S_ND: -1, S_NH: 1, S_ALK: 1 / N}, rate: 0.05 m3/(g*d) * S_ND * X_BH}
  - equation: X_S -> S_S
    rate: k_h * X_S * X_BH / (0.1 * X_BH + X_S) * (S_O + 0.8 * K_OH * S_NO / (K_NO + S_NO)) / (K_OH + S_O)
  - equation: X_ND -> S_ND
    rate: k_h * X_ND * X_BH / (0.1 * X_BH + X_S) * (S_O + 0.8 * K_OH * S_NO / (K_NO + S_NO)) / (K_OH + S_O)
  # Aeration.
  - {equation: -> S_O, rate: KLa * (saturation - S_O), zones: [tank3, tank4]}
  - {equation: -> S_O, rate: KLa_last * (saturation - S_O), zones: [tank5]}
outputs:
  ammonia: effluent.S_NH
  nitrogen: effluent.S_NH + effluent.S_NO
time: {end: 50 d}
