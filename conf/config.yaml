# The settings of `train` and `evaluate`. Override any of them: `solver.gamma=0.8`.
defaults:
  - data: paper
  - model: cnn
  - _self_
  - experiment: null

seed: 0
threads: 1  # PyTorch's. These tensors are too small for more to help.

plain:  # The untuned baseline, on the network's own scheme.
  gamma: 0.9
  scale: 1.0
  relative: false

# Training.
resume: null   # A run's folder, to go on from its last checkpoint.
initial: null  # A checkpoint whose weights the network starts from.

solver:  # fbdev.Solver. A learned setting starts from its value here.
  scheme: agfb
  splitting: null
  safeguard: adaptive
  gamma: 0.8
  scale: 1.0
  relative: true
  theta: 3.0
  xi: 0.99

training:  # fbdev.training.Recipe
  batch_size: 32
  unroll: 8
  truncate: null
  ignore: 0.5
  learning_rate: 1e-2
  optimiser: adam
  outliers: null
  floor: null
  learn: [scale, theta, gamma]
  loss: error
  validate_every: 100
  validation_size: 50
  validation_iterations: 300
  tol: 1e-8

trainer:  # lightning.Trainer. Add any other argument with a plus: `+trainer.profiler=simple`.
  max_steps: 1500
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  enable_progress_bar: true

# Evaluation.
checkpoint: [paper-agfb, paper-sfb, fast-agfb]  # Shipped names, files or runs' folders.
report: baselines  # `paper` puts the paper's table and figure before the baselines.

evaluation:
  instances: 50
  tuning_instances: 20
  tol: 1e-8
  tolerances: []  # More of them to report, like [1e-4,1e-6]. Baselines are tuned for `tol`.
  max_iterations: 1000

hydra:
  run:
    dir: outputs/${hydra.job.name}/${now:%Y-%m-%d_%H-%M-%S_%f}
  help:
    app_name: fbdev ${hydra.job.name}
