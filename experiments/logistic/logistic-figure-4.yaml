title: Logistic growth with a = 1.5, b = 1, σ = 0.5
model: logistic
parameters: {a: 1.5, b: 1}
noise:
  intensities: {sigma: 0.5}
simulate: {t_end: 20, dt: 0.001, paths: 1000, samples: 1, save_every: 0.01}
plot:
  show: [paths]
  labels: {t: time, x: population x}
  lines: {x₁: x1, x*: x_star, x₂: x2}
cases:
  x(0) = x₂: {initial: {x: a/b*(1 + sigma/sqrt(2*a))}, simulate: {seed: 1}, plot: {color: blue}}
  x(0) = x₁: {initial: {x: a/b*(1 - sigma/sqrt(2*a))}, simulate: {seed: 2}, plot: {color: green}}
