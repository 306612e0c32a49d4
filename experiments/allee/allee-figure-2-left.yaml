title: Selous with r = 0.3
model: allee-delay
parameters: {r: 0.3, T: 3, K: 20}
delays: {tau: (5 + sin(t/3))/4}
noise:
  intensities: {alpha: 0.07}
history: {N: 8*exp(-0.2*t)}
simulate: {t_end: 50, dt: 1/1460, paths: 4000, save_every: 0.05, seed: 1, transient: true}
plot:
  show: [mean, deterministic]
  labels: {t: time (years), N: wild dogs N}
  lines: {T: T, K: K}
cases:
  model (1), no delay: {model: allee}
  model (2), with delay: {}
