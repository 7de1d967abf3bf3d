# The recipe of hovering-1.zpl.
vehicle: ../vehicles/puck.yaml
duration: 0.5
degree: 1
initial: {x: 0.05, y: 0.05, vx: 0.1, vy: 0.1}
families:
  glide:
    hold: {ax: 1.5, ay: 1.5}
    cells: {vx: [-1, 1], vy: [-1, 1]}
