title: Predator and prey, the noise that coexistence bears
model: predator-prey-allee
parameters: {r: 1.5, s: 0.6, a: 0.5, b: 0.6, c: 0.1, d: 0.12, m: 0.15, w: 0.25}
noise:
  intensities: {alpha: 0.5, beta: 0.5}
initial: {N: 0.2, P: 1.4}
sweep:
  axes:
    alpha: {from: 0, to: 1.5, points: 31}
    beta: {from: 0, to: 1.2, points: 31}
  measures: [mean_square, conditions]
  equilibrium: interior
  theorems: [theorem-6]
plot:
  labels: {alpha: prey's noise α, beta: predator's noise β}
