title: Logistic growth with a = 1.5, b = 1, σ = 0.25
model: logistic
parameters: {a: 1.5, b: 1}
noise:
  intensities: {sigma: 0.25}
simulate: {t_end: 10, dt: 0.001, paths: 1000, samples: 10, save_every: 0.01}
plot:
  show: [paths]
  labels: {t: time, x: population x}
  lines: {x₁: x1, x*: x_star, x₂: x2}
cases:
  x(0) = 2.3: {initial: {x: 2.3}, simulate: {seed: 1}, plot: {color: blue}}
  x(0) = 0.65: {initial: {x: 0.65}, simulate: {seed: 2}, plot: {color: green}}
