# A quadrotor in a vertical plane, after the AROC toolbox. A positive theta tilts the thrust towards +x.
dynamics:
  x: vx
  z: vz
  theta: omega
  vx: sin(theta) * (u1 + u2) / m + w1
  vz: cos(theta) * (u1 + u2) / m - 9.8 + w2
  omega: (u2 - u1) * 0.0397 / (sqrt(2) * 1.4e-5) + w3
constants: {m: 0.027}
inputs: {u1: [0, 0.2646], u2: [0, 0.2646]}
disturbances: {w1: 0.1, w2: 0.1, w3: 0.1}
period: 0.02
bodies:
  - {along: [-0.065, 0.065], across: [-0.015, 0.015], heading: -theta}
symmetry: {position: [x, z]}
rest: hover
