title: Delayed negative feedback with noise
description: The linear equation of Lemma 2.7, and of Theorem 3.3 of Jovanović & Krstić. Our own parameters.
model: linear-delay
parameters: {A: 0, B: -1}
delays: {tau: 1}
noise:
  intensities: {sigma: 0.5}
history: {x: 1}
simulate: {t_end: 20, dt: 0.002, paths: 1000, seed: 1, transient: true}
stability: {}
