title: Logistic growth with a = b = 1, σ = 2.45
model: logistic
parameters: {a: 1, b: 1}
noise:
  intensities: {sigma: 2.45}
initial: {x: 1.75}
simulate:
  t_end: 10
  dt: 0.001
  paths: 2000
  seed: 1
  samples: 1
  save_every: 0.005
  extinction: {x: 1e-3}   # one path is an anecdote: this gives the probability
  transient: true
plot:
  show: [paths]
  labels: {t: time, x: population x}
  lines: {x₁: x1, x*: x_star, x₂: x2}
