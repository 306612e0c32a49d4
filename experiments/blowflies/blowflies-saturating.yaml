title: Blowflies with saturating mortality
description: Our own parameters.
model: nicholson-type2
parameters: {a: 2, b: 2, beta: 3, gamma: 1}
delays: {tau: 1}
noise:
  intensities: {sigma: 0.15}
history: {N: 0.5}
simulate: {t_end: 60, dt: 0.01, paths: 1000, seed: 1}
plot:
  labels: {t: time, N: flies N}
