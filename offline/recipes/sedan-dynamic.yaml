# Steering rate and acceleration, held for a quarter of a second. docs/real-cars.md explains the figures.
vehicle: sedan-dynamic
duration: 0.25
degree: 3
stepwise: true
families:
  brake:   # with firm feedback, since the errors are largest at the end of a stop
    hold: &braking {u1: 0.12, u2: [-6.4, -0.4]}
    cells: &cells
      v: [-0.3, 0.7, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5, 10, 11.5, 13, 14.5, 16, 18, 20, 22, 24, 26, 28, 30, 32, 34]
      delta: {span: 0.54, split: 7, trim: true}
      yaw_rate: {follows: (5.04 * v - 0.0905 * v^2) * delta / (13 - 0.25 * v), within: 0.06}
    keep: &range   # the range of the logs, less some room for feedback
      - -3.7 <= v^2 * delta / 2.5789 * (1 + (v / 70)^2) <= 3.7
      - -8 <= v^2 * u1 / 2.5789 <= 8
      - -6.7 <= u2 * (1 + (v / 26)^2) / sqrt(1 - (v^2 * delta / 10.8 * (1 + (v / 70)^2))^2) <= 3
    where: -0.2 <= delta <= 0.2
    tuning:
      at: &speeds {v: [2, 5, 9, 13, 20, 27, 33]}
      deviations: &firm
        x: 6
        y: [0.33, 0.16, 0.13, 0.15, 0.18, 0.22, 0.25]
        psi: [0.062, 0.052, 0.03, 0.023, 0.022, 0.022, 0.018]
        delta: 0.1
        v: [0.074, 0.057, 0.058, 0.072, 0.096, 0.13, 0.13]
        yaw_rate: 0.47
        u1: 0.1
        u2: 0.5
      bounds:
        x: 8
        y: 1.1
        psi: [0.16, 0.135, 0.11, 0.095, 0.078, 0.07, 0.06]
        delta: [0.115, 0.09, 0.068, 0.05, 0.037, 0.034, 0.033]
        v: [0.19, 0.18, 0.165, 0.165, 0.175, 0.19, 0.185]
        yaw_rate: [0.21, 0.26, 0.3, 0.31, 0.325, 0.34, 0.34]
        u1: [0.22, 0.28, 0.31, 0.32, 0.32, 0.34, 0.36]
        u2: [1.3, 1.3, 1.15, 0.9, 0.73, 0.65, 0.62]
  brake_in_bend:   # the same, with the wider bounds that a large steering angle needs
    hold: *braking
    cells: *cells
    keep: *range
    where: delta^2 >= 0.2^2
    tuning:
      at: *speeds
      deviations: *firm
      bounds:
        x: 8
        y: 1.1
        psi: [0.16, 0.135, 0.11, 0.095, 0.076, 0.07, 0.06]
        delta: [0.115, 0.092, 0.07, 0.051, 0.037, 0.034, 0.033]
        v: [0.26, 0.21, 0.18, 0.165, 0.175, 0.19, 0.185]
        yaw_rate: [0.2, 0.26, 0.31, 0.32, 0.33, 0.345, 0.345]
        u1: [0.24, 0.29, 0.31, 0.32, 0.32, 0.34, 0.36]
        u2: [1.4, 1.35, 1.15, 0.9, 0.73, 0.65, 0.62]
  cruise:   # with softer feedback, which leaves more of the steering rate to the reference
    hold: {u1: 0.3, u2: [-2, 2.4]}
    cells: *cells
    keep: *range
    tuning:
      at: *speeds
      deviations:
        x: 5.3
        y: [0.56, 0.24, 0.2, 0.19, 0.21, 0.24, 0.27]
        psi: [0.051, 0.039, 0.03, 0.022, 0.024, 0.028, 0.019]
        delta: 0.1
        v: [0.11, 0.084, 0.074, 0.081, 0.11, 0.13, 0.14]
        yaw_rate: 0.48
        u1: 0.1
        u2: 0.5
      bounds:
        x: 8
        y: 1.2
        psi: [0.15, 0.125, 0.11, 0.095, 0.08, 0.076, 0.066]
        delta: [0.11, 0.08, 0.06, 0.046, 0.037, 0.036, 0.033]
        v: [0.28, 0.22, 0.18, 0.18, 0.19, 0.195, 0.19]
        yaw_rate: [0.18, 0.22, 0.27, 0.29, 0.32, 0.36, 0.34]
        u1: [0.18, 0.21, 0.265, 0.29, 0.31, 0.34, 0.36]
        u2: [1.1, 1.1, 1, 0.88, 0.72, 0.65, 0.62]
