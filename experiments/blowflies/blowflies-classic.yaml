title: Nicholson's blowflies, cycling under noise
description: Our own parameters.
model: nicholson
parameters: {alpha: 0.175, beta: 8, gamma: 0.002}
delays: {tau: 15}
noise:
  intensities: {sigma: 0.1}
history: {N: 1000}
simulate: {t_end: 300, dt: 0.01, paths: 1000, seed: 1, samples: 2, transient: true}
plot:
  labels: {t: time (days), N: flies N}
