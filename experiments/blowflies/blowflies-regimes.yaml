title: Blowflies in an environment that switches
description: Equation (1.3) of the blowflies paper, with our own parameters.
model: nicholson
parameters: {gamma: 1}
regimes:
  start: mild
  states:
    mild: {set: {alpha: 0.5, beta: 2.5, tau: 1, sigma: 0.1}, switch_to: {harsh: 0.05}}
    harsh: {set: {alpha: 0.9, beta: 1.1, tau: 2, sigma: 0.3}, switch_to: {mild: 0.1}}
history: {N: 1}
simulate: {t_end: 200, dt: 0.01, paths: 2000, seed: 1, save_every: 0.1, samples: 1, extinction: {N: 0.1}}
plot:
  show: [paths, mean]
  labels: {t: time, N: flies N}
