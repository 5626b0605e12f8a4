name: Plant with two feeds and two outlets
description: >-
  An invented plant. The main feed enters a mixer and a side feed joins it in the reactor. A
  separator splits the reactor's outflow into product, purge and a recycle that returns to the
  mixer through a long pipe. Tracer is spilt into the main feed, and later dosed into the side feed.
parameters:
  main_flow: 12 m3/h
  side_flow: 3 m3/h
  recycle: {value: 0.5, min: 0, max: 5}    # recycled flow over the main feed
  purged:  {value: 0.1, min: 0, max: 0.9}  # share of the two feeds that leaves as purge
zones:
  main_feed: {type: inlet, flow: main_flow}
  side_feed: {type: inlet, flow: side_flow}
  mixer:     {type: tank, volume: 1.5 m3}
  reactor:   {type: tank, volume: 8 m3}
  separator: {type: tank, volume: 2 m3}
  pipe:      {type: plug, volume: 2.5 m3}
  product:   {type: outlet}
  purge:     {type: outlet}
streams:
  - main_feed -> mixer -> reactor -> separator -> product
  - side_feed -> reactor
  - {from: separator, to: purge, flow: purged * (main_flow + side_flow)}
  - {from: separator, to: pipe, flow: recycle * main_flow}
  - pipe -> mixer
stimulus:
  - {type: pulse, at: main_feed, amount: 500 g}
  - {type: box, at: side_feed, level: 100 mg/L, start: 2 h, duration: 30 min}
time: {end: 8 h, points: 961}
units: {time: h, concentration: mg/L}
