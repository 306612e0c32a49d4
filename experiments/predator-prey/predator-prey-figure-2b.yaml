title: Predator and prey with α = 2.4, β = 0.8
model: predator-prey-allee
parameters: {r: 1.5, s: 0.6, a: 0.5, b: 0.6, c: 0.1, d: 0.12, m: 0.15, w: 0.25}
noise:
  intensities: {alpha: 2.4, beta: 0.8}
initial: {N: 0.2, P: 1.4}
simulate:
  t_end: 500
  dt: 0.005
  paths: 2000
  seed: 1
  save_every: 0.25
  samples: 1
  extinction: {N: 1e-3, P: 1e-3}   # one path is an anecdote: these give the probability
  transient: true
plot:
  show: [paths, deterministic]
  labels: {t: time, N: prey N, P: predator P}
