# The 12-state quadrotor of ARCH-COMP 2019, told to climb to 1 m. It overshoots the ceiling
# of Kochdumper, Schürmann and Althoff (HSCC 2020) by about a millimetre.
constants: {gravity: 9.81, mass: 1.4, J: 0.054, J_yaw: 0.104}
define:
  thrust: mass * gravity + 10 * (1 - height) + 3 * w
  sink: sin(roll) * v + cos(roll) * w
  forward: cos(pitch) * u + sin(pitch) * sink
  sideways: cos(roll) * v - sin(roll) * w
  swing: sin(roll) * q + cos(roll) * r
dynamics:
  north: cos(yaw) * forward - sin(yaw) * sideways
  east: sin(yaw) * forward + cos(yaw) * sideways
  height: sin(pitch) * u - cos(pitch) * sink
  u: r * v - q * w - gravity * sin(pitch)
  v: p * w - r * u + gravity * cos(pitch) * sin(roll)
  w: q * u - p * v + gravity * cos(pitch) * cos(roll) - thrust / mass
  roll: p + tan(pitch) * swing
  pitch: cos(roll) * q - sin(roll) * r
  yaw: swing / cos(pitch)
  p: ((J - J_yaw) * q * r - roll - p) / J
  q: ((J_yaw - J) * p * r - pitch - q) / J
  r: 0
initial:
  {north: &spread [-0.4, 0.4], east: *spread, height: *spread, u: *spread, v: *spread, w: *spread,
   roll: 0, pitch: 0, yaw: 0, p: 0, q: 0, r: 0}
horizon: 5
require:
  - height <= 1.355
