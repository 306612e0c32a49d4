title: Selous, means and noise-free solutions
model: allee-delay
parameters: {r: 0.038, T: 3, K: 20}
delays: {tau: (5 + sin(t/3))/4}
noise:
  intensities: {alpha: 0.07}
history: {N: 8*exp(-0.2*t)}
simulate: {t_end: 50, dt: 1/365, paths: 4000, seed: 1, transient: true}
plot:
  show: [mean, deterministic]
  labels: {t: time (years), N: wild dogs N}
  lines: {K: K}
cases:
  model (1), no delay: {model: allee}
  model (2), with delay: {}
