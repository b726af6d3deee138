# @package _global_
# The paper's setting, on the SFB+ matrices.
defaults:
  - paper-agfb
  - _self_

solver:
  scheme: sfb+
checkpoint: paper-sfb
