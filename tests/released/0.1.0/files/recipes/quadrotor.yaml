# From level flight to level flight. The build adds the primitive that hovers.
vehicle: quadrotor
duration: 0.8
degree: 5
initial: {x: 0.1, z: 0.1, theta: 0.05, vx: 0.1, vz: 0.1, omega: 0.35}
families:
  fly:
    parameters: {dvx: 0.8, dvz: 0.8}
    cells: {vx: [-2, 2], vz: [-2, 2]}
    end: {vx: vx + dvx, vz: vz + dvz, theta: 0, omega: 0}
  hop:
    duration: 1
    end: {x: 1, z: 1, vx: 0, vz: 0, theta: 0, omega: 0}
