title: Where prey, disease and predators coexist without noise
description: The parameters are our own.
model: eco-epidemic
parameters: {a: 1, beta: 0.3, b1: 0.2, b2: 0.3, b3: 0.2, c12: 0.5, c21: 0.4, v: 0.5}
delays: {omega: 1}
noise:
  intensities: {sigma1: 0.1, sigma2: 0.1, sigma3: 0.1}
history: {x1: 3, x2: 1, y: 0.5}
sweep:
  axes:
    beta: {from: 0.02, to: 0.4, points: 26}
    omega: {from: 0, to: 6, points: 25}
  measures: [deterministic, conditions]
  equilibrium: E3
  theorems: [E2-exists, E3-exists]
plot:
  labels: {beta: transmission rate β, omega: latent period ω}
