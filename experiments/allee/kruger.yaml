title: Wild dogs in Kruger
model: allee-delay
parameters: {r: -0.001, T: 3, K: 20}
delays: {tau: (5 + sin(t/3))/4}
noise:
  intensities: {alpha: 0.05}
history: {N: 8*exp(-0.2*t)}
simulate: {t_end: 2000, dt: 0.03, paths: 1000, seed: 1, transient: true}
stability: {}
plot:
  labels: {t: time (years), N: wild dogs N}
  lines: {T: T}
