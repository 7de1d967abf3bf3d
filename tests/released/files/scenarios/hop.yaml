library: ../hovering-1.zpl
areas:
  - {x: [-2, 5], y: [-2, 2]}
start: {at: [0, 0]}
goal: {radius: 0.5, at: [2, 0]}
speed: 0.6
