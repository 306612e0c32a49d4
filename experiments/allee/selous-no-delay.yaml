title: Wild dogs in Selous, without the delay
model: allee
parameters: {r: 0.038, T: 3, K: 20}
noise:
  intensities: {alpha: 0.07}
initial: {N: 8}
simulate: {t_end: 50, dt: 1/365, paths: 1000, seed: 1, save_every: 0.1, transient: true}
plot:
  labels: {t: time (years), N: wild dogs N}
  lines: {T: T, K: K}
