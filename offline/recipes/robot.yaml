# The torques of both wheels, held for a while. The cells cover -0.25 to 0.55 m/s, and up to 0.35 rad/s.
vehicle: robot
duration: 1.5
initial: {x: 0.05, y: 0.05, psi: 0.05, wr: 0.05, wl: 0.05}
families:
  drive:
    hold: {u1: 0.35, u2: 0.35}
    cells:
      wr: &wheel {span: [-2.7, 5.7], split: 14}
      wl: *wheel
    where: -1.3 <= wr - wl <= 1.3
