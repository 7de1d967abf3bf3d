# Six pendulums coupled by springs: twelve states, all uncertain.
dynamics:
  q1: p1
  p1: -sin(q1) - 0.1*p1 + 0.5*(q2 - q1)
  q2: p2
  p2: -sin(q2) - 0.1*p2 + 0.5*(q1 - q2 + q3 - q2)
  q3: p3
  p3: -sin(q3) - 0.1*p3 + 0.5*(q2 - q3 + q4 - q3)
  q4: p4
  p4: -sin(q4) - 0.1*p4 + 0.5*(q3 - q4 + q5 - q4)
  q5: p5
  p5: -sin(q5) - 0.1*p5 + 0.5*(q4 - q5 + q6 - q5)
  q6: p6
  p6: -sin(q6) - 0.1*p6 + 0.5*(q5 - q6)
initial:
  q1: [0.15, 0.25]
  p1: [-0.05, 0.05]
  q2: [0.35, 0.45]
  p2: [-0.05, 0.05]
  q3: [0.55, 0.65]
  p3: [-0.05, 0.05]
  q4: [0.75, 0.85]
  p4: [-0.05, 0.05]
  q5: [0.95, 1.05]
  p5: [-0.05, 0.05]
  q6: [1.15, 1.25]
  p6: [-0.05, 0.05]
horizon: 6
