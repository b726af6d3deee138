# @package _global_
# Two resolvents on the market workload: the network corrects Anderson's step.
defaults:
  - override /data: market

data:
  assets: [30, 200]
  days: [120, 400]
plain:
  gamma: 0.8
  scale: 2.0
  relative: true
solver:
  scheme: douglas-rachford
  gamma: 0.8
  scale: 2.0
model:
  width: 24
  memory: 16
training:
  batch_size: 12
  unroll: 18
  truncate: 6
  learning_rate: 5e-3
  learn: [scale, gamma]
  validate_every: 250
  validation_size: 100
trainer:
  max_steps: 4000
checkpoint: market
