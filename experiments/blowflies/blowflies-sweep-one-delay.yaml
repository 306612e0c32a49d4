title: Blowflies, the noise that N* bears at each lag
model: nicholson-type1
parameters: {a: 1.6, b: 1.936, beta: 1, gamma: 0.5}
delays: {tau: 2}
noise:
  intensities: {sigma: 1.42}
history: {N: 0.6}
sweep:
  axes:
    sigma: {from: 1.2, to: 1.7, points: 51}
    tau: {from: 0.1, to: 5, points: 50}
  measures: [mean_square, conditions]
  theorems: [theorem-3.1]
plot:
  labels: {sigma: noise intensity σ, tau: lag τ}
