# Steering rate and acceleration, held for a quarter of a second. The build narrows both where a limit is near.
vehicle: sedan
duration: 0.25
families:
  cruise:
    hold: {u1: 0.32, u2: [-3.5, 3]}
    stiffness: 22
    room: {y: 1.6, psi: 1.5, delta: 1.2, u1: 1.2}
    cells:
      v: &speeds [-0.3, 0.8, 2, 3.5, 5, 6.5, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23,
                  25, 27, 29, 31.5, 34, 36, 38, 40]
      delta: &steering {span: 0.6, split: 9, trim: true}
    where: v >= 10
  slow_cruise:   # with softer gains, which leave more of the steering rate for turns
    name: cruise
    hold: {u1: 0.32, u2: [-3.5, 3]}
    room: {y: 1.3, psi: 1.35}
    cells: {v: *speeds, delta: *steering}
    where: v <= 10
  brake:
    hold: {u1: 0.32, u2: [-9, -3]}
    room: {x: 1.3, y: 1.4, psi: 1.6, delta: 1.7, u1: 1.9}   # for the errors of long stops
    cells: {v: *speeds, delta: *steering}
  speed_up:
    hold: {u1: 0.32, u2: [2.5, 6.5]}
    room: {psi: 1.3, delta: 1.5, u1: 1.5}
    cells: {v: [-0.3, 0.8, 2, 3.5, 5, 6.5, 8, 9, 10, 11, 12, 13, 14, 15], delta: *steering}
  emergency:
    hold: {u1: 0.32, u2: [-9, -7.5]}
    room: {x: 1.3, y: 1.4, psi: 1.6, delta: 1.7, u1: 1.9}
    cells:
      v: [9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29]
      delta: {span: 0.6, split: 3, trim: true}
  reverse:   # the tuner's gains are for driving forward, and backward the heading's has the other sign
    hold: {u1: 0.32, u2: [-3, 5]}
    cells: {v: [-2.5, -1.4, -0.3], delta: *steering}
    tuning:
      at: {v: [-2.5, -1.5]}
      deviations: {x: 0.35, y: 0.15, psi: 0.014, delta: 0.0075, v: 0.062, u1: 0.05, u2: 1}
      bounds: {x: 1.3, y: 1.1, psi: 0.076, delta: 0.03, v: 0.3, u1: 0.125, u2: 3.5}
