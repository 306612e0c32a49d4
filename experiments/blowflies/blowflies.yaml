title: Blowflies near the limit of mean-square stability
model: nicholson-type1
parameters: {a: 1.6, b: 1.936, beta: 1, gamma: 0.5}
delays: {tau: 2}
noise:
  intensities: {sigma: 1.42}
history: {N: 0.6}
simulate: {t_end: 30, dt: 0.002, paths: 1000, seed: 1, transient: true}
stability: {}
plot:
  labels: {t: time, N: flies N}
  lines: {N*: N_star}
