title: Blowflies with the lags τ and √2 τ
model: nicholson-type1
parameters: {a: 2, b: 2.6, beta: [0.3, 0.2], gamma: [0.5, 1]}
delays: {tau1: 1, tau: [tau1, sqrt(2)*tau1]}
noise:
  intensities: {sigma: 1.5}
history: {N: 0.6}
sweep:
  axes:
    sigma: {from: 1.2, to: 2.2, points: 26}
    tau1: {from: 0.1, to: 3, points: 30}
  measures: [mean_square, conditions]
  theorems: [proposition-3.3]
plot:
  labels: {sigma: noise intensity σ, tau1: lag τ}
