format: 1
title: An experiment file of format 1
description: It uses every section.
model: model.yaml
parameters: {beta: [1, 0.5], mu: 0.5}
delays: {tau: 1}
noise:
  intensities: {sigma: 0.2}
  calculus: ito
  correlation: [[dW1, dW2, 0]]
history: {N: 0.5*exp(t)}
initial: {N: 0.6}
simulate:
  {t_end: 2, dt: 1/100, paths: 64, seed: 3, save_every: 1, scheme: auto, samples: 1, extinction: {N: 0.5},
   burn_in: 1, transient: true}
stability: {guesses: [{N: 1}], seed: 2}
sweep:
  axes: {mu: {from: 0.5, to: 2, points: 2, scale: log}}
  measures: [deterministic, mean_square, almost_sure, conditions, extinction, long_run]
  equilibrium: {N: 0}
  theorems: [growth]
plot:
  {show: [mean], states: [N], layout: overlay, labels: {t: days}, lines: {start: 0.6}, log: false,
   y_range: [0, 2], color: green}
tasks: [simulate, sweep]
cases:
  steady: {}
  switching:
    regimes:
      start: calm
      states:
        calm: {switch_to: {rough: 1}}
        rough: {set: {sigma: 0.4}, switch_to: {calm: 2}}
