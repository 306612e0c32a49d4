title: Wild dogs, the risk of falling to one animal within 100 years
model: allee-delay
parameters: {r: 0.038, T: 3, K: 20}
delays: {tau: (5 + sin(t/3))/4}
noise:
  intensities: {alpha: 0.07}
history: {N: 8}
simulate: {t_end: 100, dt: 0.02, paths: 1000, seed: 1, extinction: {N: 1}}
sweep:
  axes:
    history.N: {from: 1.5, to: 8, points: 27}
    alpha: {from: 0.01, to: 0.2, points: 20}
  measures: [extinction]
plot:
  labels: {history.N: initial size, alpha: noise intensity α}
