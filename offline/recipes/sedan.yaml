# Steering rate and acceleration, held for half a second. The build narrows both where a limit is near.
vehicle: sedan
duration: 0.5
families:
  cruise:
    hold: {u1: 0.32, u2: [-3.5, 3]}
    cells:
      v: &speeds [-0.3, 0.8, 2, 3.5, 5, 6.5, 8, 9.5, 11, 13, 15, 17, 19, 21.5, 24, 26.5, 29, 31.5, 34, 36, 38, 40]
      delta: &steering {span: 0.6, split: 7, trim: true}
  brake:
    hold: {u1: 0.32, u2: [-8.5, -3]}
    cells: {v: *speeds, delta: *steering}
  speed_up:
    hold: {u1: 0.32, u2: [2.5, 6.5]}
    cells: {v: [-0.3, 0.8, 2, 3.5, 5, 6.5, 8, 9.5, 11], delta: *steering}
