title: Brown tree snakes on Oahu
model: allee-delay
parameters: {r: 0.6, T: 2, K: 50}
delays: {tau: 3.3}
noise:
  intensities: {alpha: 0.08}
history: {N: 60*exp(0.02*t)}
simulate: {t_end: 6, dt: 1/1460, paths: 1000, seed: 1, transient: true}
plot:
  labels: {t: time (years), N: snakes per hectare N}
