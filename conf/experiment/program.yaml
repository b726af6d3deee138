# @package _global_
# The default solver for programs: the network steers a Newton step on the lifted splitting.
defaults:
  - override /data: programs
  - override /model: program

solver:
  scheme: douglas-rachford
  splitting: lifted
  gamma: 0.9
  relative: false
  theta: .inf
training:
  batch_size: 12
  unroll: 20
  truncate: 5
  ignore: 0.2
  floor: 1e-6
  learning_rate: 6e-3
  optimiser: soap
  outliers: 2
  learn: []
  validate_every: 500
  validation_size: 10
  validation_iterations: 70
trainer:
  max_steps: 9000
checkpoint: program
evaluation:
  instances: 20
  tuning_instances: 1
