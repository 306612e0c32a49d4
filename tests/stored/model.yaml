name: stored
title: A model file of format 1
source: Our own
definitions:
  births(x): sum(beta*x*exp(-x))
  level: root(births(u)/u - 0.5, u, 1e-6, 10)
equations:
  dN: (births(N(t - tau)) - mu*N)*dt + sigma*N*dW1 + 0.1*N*dW2
meanings: {N: adults, mu: death rate}
ranges: [mu > 0]
positive: {N: true}
equilibria:
  alive: {N: positive}
quantities: {level: level, found: alive.N}
conditions:
  - id: growth
    concludes: 0 is unstable
    note: A note.
    calculus: ito
    implies: {equilibrium: {N: 0}, deterministic: unstable}
    require: {"(1)": sum(beta) > sup(mu) and history_min(N) > 0}
