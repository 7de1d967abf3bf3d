vehicle: car
duration: 0.2
degree: 2
families:
  spin: {hold: {u1: [-3, 1], u2: [2, 3]}, cells: {v: [-0.3, 1]}}
  drive: {hold: {u1: [-3, 1], u2: 0.1}, cells: {v: [-0.3, 1]}}
