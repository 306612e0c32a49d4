title: Blowflies with two delays
model: nicholson-type1
parameters: {a: 2, b: 2.6, beta: [0.3, 0.2], gamma: [0.5, 1]}
delays: {tau: [1, sqrt(2)]}
noise:
  intensities: {sigma: 1.5}
history: {N: 0.6}
simulate: {t_end: 20, dt: 0.002, paths: 1000, seed: 1, transient: true}
stability: {}
plot:
  labels: {t: time, N: flies N}
  lines: {N*: N_star}
