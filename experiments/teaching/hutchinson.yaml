title: Hutchinson's delayed logistic equation
model:
  equations:                  # as a paper prints them; N(t - tau) is a delayed value
    dN: r*N*(1 - N(t - tau)/K)*dt + sigma*N*(1 - N/K)*dW
parameters: {r: 1, K: 100}
delays: {tau: 1.2}
noise:
  intensities: {sigma: 0.3}
history: {N: 20}              # for t <= 0: a number, or a formula in t

simulate:                     # only t_end is required
  t_end: 40
  paths: 2000
  seed: 1
  extinction: {N: 10}         # the risk of falling to 10
  transient: true

stability: {}                 # also find and judge the equilibria

conditions:                   # a theorem, held against the exact verdict
  - id: short-lag
    concludes: K is stable in mean square
    implies: {equilibrium: {N: K}, mean_square: stable}
    require:
      growth: r > sigma^2/2
      lag: r*tau < 1 - sigma^2/(2*r)

plot:
  lines: {K: K}
