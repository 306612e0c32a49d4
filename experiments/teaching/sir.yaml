title: An SIR outbreak with demographic noise
description: >-
  Each kind of event has its own noise, of size sqrt(rate), shared by the two classes that it joins. With
  such noise the infection really ends, so the threshold is 0. The recovered are N - S - I.
model:
  definitions:
    infections: beta*S*I/N
    recoveries: gamma*I
  equations:
    dS: -infections*dt - sqrt(infections)*dW1
    dI: (infections - recoveries)*dt + sqrt(infections)*dW1 - sqrt(recoveries)*dW2
parameters: {beta: 0.5, gamma: 0.2, N: 1000}
initial: {S: 998, I: 2}
simulate: {t_end: 100, dt: 0.01, paths: 2000, seed: 1, extinction: {I: 0}, transient: true}
plot:
  labels: {t: time (days), S: susceptible S, I: infectious I}
