dynamics: {x: vx, y: vy, vx: ax + wx, vy: ay + wy}
inputs: {ax: 4, ay: 4}
disturbances: {wx: 0.02, wy: 0.02}
period: 0.1
bodies:
  - {along: [-0.2, 0.2], across: [-0.2, 0.2]}
symmetry: {position: [x, y]}
rest: hover
