title: The Mackey-Glass equation with noise
description: Blood cells that are made with a lag. Near tau = 17 the cycle without noise turns chaotic.
model:
  definitions:
    production(u): beta*u/(1 + u^n)
  equations:
    dx: (production(x(t - tau)) - gamma*x)*dt + sigma*x*dW
parameters: {beta: 0.2, gamma: 0.1, n: 9.65}
delays: {tau: 12}
noise:
  intensities: {sigma: 0.02}
history: {x: 0.5}
simulate: {t_end: 400, dt: 0.02, paths: 1000, seed: 1, samples: 2, transient: true}
stability: {}
plot:
  labels: {t: time (days), x: cell density x}
