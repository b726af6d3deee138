# @package _global_
# The default solver: the network steers a Newton step on the lifted splitting.
defaults:
  - override /data: desks
  - override /model: newton

solver:
  scheme: douglas-rachford
  splitting: lifted
  gamma: 0.9
  relative: false
  theta: .inf
training:
  batch_size: 32
  unroll: 10
  truncate: 5
  ignore: 0.2
  floor: 1e-6
  learning_rate: 1e-2
  optimiser: soap
  outliers: 2
  learn: []
  validate_every: 500
  validation_size: 40
  validation_iterations: 100
trainer:
  max_steps: 7000
checkpoint: portfolio
evaluation:
  instances: 10
  tuning_instances: 1
