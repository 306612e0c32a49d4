title: Prey, disease and predators coexist
description: The parameters are our own.
model: eco-epidemic
parameters: {a: 1, beta: 0.3, b1: 0.2, b2: 0.3, b3: 0.2, c12: 0.5, c21: 0.4, v: 0.5}
delays: {omega: 1}
noise:
  intensities: {sigma1: 0.1, sigma2: 0.1, sigma3: 0.1}
history: {x1: 3, x2: 1, y: 0.5}
simulate: {t_end: 100, dt: 0.01, paths: 1000, seed: 1}
stability: {}
plot:
  labels: {t: time, x1: susceptible prey x₁, x2: infected prey x₂, y: predators y}
  phase: [x2, y]
