format: 2
name: Tablet line
description: Two feeders, a blender, a chute and a feed frame. The sizes and the feeders' log are made up.
parameters:
  api_rate:       {file: tablet-feeders.csv, signal: API}
  excipient_rate: {file: tablet-feeders.csv, signal: Excipient}
  holdup: {value: 0.6 kg, min: 0.2 kg, max: 2 kg}
zones:
  api:       {type: inlet, flow: api_rate}
  excipient: {type: inlet, flow: excipient_rate}
  blender:   {type: tanks, volume: holdup, n: 3}
  chute:     {type: plug, volume: 0.25 kg}
  frame:     {type: tank, volume: 0.4 kg}
  tablets:   {type: outlet}
streams:
  - api -> blender
  - excipient -> blender -> chute -> frame -> tablets
stimulus: {type: step, level: 100 %, at: api}
steady_start: true
units: {time: min}
