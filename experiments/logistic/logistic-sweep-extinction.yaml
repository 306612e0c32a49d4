title: Logistic growth, the risk of falling to one individual by t = 50
description: Our own parameters, with a carrying capacity of 200.
model: logistic
parameters: {a: 0.1, b: 0.0005}
noise:
  intensities: {sigma: 0.3}
initial: {x: 20}
simulate: {t_end: 50, dt: 0.05, paths: 4000, seed: 1, extinction: {x: 1}}
sweep:
  axes:
    initial.x: {from: 1.2, to: 200, points: 25, scale: log}
    sigma: {from: 0.1, to: 0.9, points: 21}
  measures: [extinction]
tasks: [sweep]
plot:
  labels: {initial.x: initial size, sigma: noise intensity σ}
