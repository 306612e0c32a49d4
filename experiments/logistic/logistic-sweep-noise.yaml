title: Logistic growth, stabilisation of 0 by noise
model: logistic
parameters: {a: 1, b: 1}
noise:
  intensities: {sigma: 0.5}
initial: {x: 1}
simulate: {t_end: 400, dt: 0.005, paths: 500, seed: 1, transient: true}
sweep:
  axes:
    sigma: {from: 0, to: 2.5, points: 26}
  measures: [almost_sure, long_run, conditions]
  equilibrium: {x: 0}
tasks: [sweep]
plot:
  labels: {sigma: σ}
