title: Predator and prey, the Hopf bifurcation in m
model: predator-prey-allee
parameters: {r: 1.5, s: 0.6, a: 0.5, b: 0.6, c: 0.1, d: 0.12, m: 0.15, w: 0.25}
noise:
  intensities: {alpha: 0.5, beta: 0.5}
initial: {N: 0.2, P: 1.4}
simulate: {t_end: 6000, burn_in: 5000}   # for the range of the cycle
sweep:
  axes:
    m: {from: 0.05, to: 0.55, points: 51}
  measures: [deterministic, mean_square]
  equilibrium: interior
tasks: [sweep]
plot:
  labels: {m: m, N: prey N, P: predator P}
