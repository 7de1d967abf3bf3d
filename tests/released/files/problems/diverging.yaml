dynamics: {x: x^2}
initial: {x: [1, 1.1]}
horizon: 2
require: x >= 0
