# Acceleration and turn rate, held for half a second, and the left turn of the paper.
vehicle: car
duration: 0.5
initial: {x: 0.2, y: 0.2}
families:
  cruise:
    hold: {u1: [-3.5, 3.5], u2: 0.36}
    cells:
      v: &speeds [-0.3, 1, 2.5, 4, 5.5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25]
  brake:
    hold: {u1: [-8.5, -3], u2: 0.36}
    cells: {v: *speeds}
  speed_up:
    hold: {u1: [3, 7], u2: 0.36}
    cells: {v: *speeds}
  left_turn:
    duration: 1
    cells: {v: 20}
    end: {v: 20, phi: 0.2, x: 19.87, y: 1.99}
    initial: {v: 0.2, phi: 0.02, x: 0.2, y: 0.2}
