title: Wild dogs in Selous
model: allee-delay
parameters: {r: 0.038, T: 3, K: 20}
delays: {tau: (5 + sin(t/3))/4}
noise:
  intensities: {alpha: 0.07}
history: {N: 8*exp(-0.2*t)}
simulate:
  t_end: 50
  dt: 1/365
  paths: 1000
  seed: 1
  save_every: 0.1
  transient: true   # the run shows the approach to K, not a stationary state
plot:
  labels: {t: time (years), N: wild dogs N}
  lines: {T: T, K: K}
