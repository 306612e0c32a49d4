title: Predator and prey without noise, m = 0.45
model: predator-prey-allee
parameters: {r: 1.5, s: 0.6, a: 0.5, b: 0.6, c: 0.1, d: 0.12, m: 0.45, w: 0.25}
noise:
  intensities: {alpha: 0, beta: 0}
initial: {N: 0.2, P: 1.4}
simulate: {t_end: 500, dt: 0.0005, paths: 1, seed: 1, save_every: 0.2}
plot:
  show: [deterministic]
  color: blue
  labels: {t: time, N: prey N, P: predator P}
