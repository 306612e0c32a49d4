title: Blowflies with σ = 1.42, from several starts
model: nicholson-type1
parameters: {a: 1.6, b: 1.936, beta: 1, gamma: 0.5}
delays: {tau: 2}
noise:
  intensities: {sigma: 1.42}
simulate: {t_end: 30, dt: 0.002, paths: 2, save_every: 0.02, transient: true}
plot:
  show: [paths]
  labels: {t: time, N: flies N}
  lines: {N*: N_star}
cases:
  start 0.4: {history: {N: 0.4}, simulate: {seed: 1}}
  start 0.5: {history: {N: 0.5}, simulate: {seed: 2}}
  start 0.6: {history: {N: 0.6}, simulate: {seed: 3}}
  start 0.7: {history: {N: 0.7}, simulate: {seed: 4}}
