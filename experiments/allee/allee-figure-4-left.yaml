title: Brown tree snakes, four paths of the model with delay
model: allee-delay
parameters: {r: 0.6, T: 2, K: 50}
delays: {tau: 3.3}
noise:
  intensities: {alpha: 0.08}
history: {N: 60*exp(0.02*t)}
simulate: {t_end: 6, dt: 1/1460, paths: 4, save_every: 0.01, seed: 1, transient: true}
plot:
  show: [paths]
  labels: {t: time (years), N: snakes per hectare N}
  lines: {T: T, K: K}
