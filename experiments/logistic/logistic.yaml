title: Logistic growth with environmental noise
model: logistic
parameters: {a: 1.5, b: 1}
noise:
  intensities: {sigma: 0.25}
initial: {x: 0.65}
simulate: {t_end: 20, dt: 0.01, paths: 1000, seed: 1}
plot:
  labels: {t: time, x: population x}
  lines: {x₁: x1, x*: x_star, x₂: x2}
