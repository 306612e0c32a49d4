title: Wild dogs, where K is stable and where Corollary 3.2 proves it
model: allee-delay
parameters: {r: 0.038, T: 3, K: 20}
delays: {tau: 1.5}   # constant here, so that it can be an axis
noise:
  intensities: {alpha: 0.07}
history: {N: 8}
sweep:
  axes:
    r: {from: 0.005, to: 0.2, points: 40}
    tau: {from: 0, to: 5, points: 41}
  measures: [mean_square, conditions]
  equilibrium: {N: K}
  theorems: [corollary-3.2]
plot:
  labels: {r: growth rate r (per year), tau: lag τ (years)}
