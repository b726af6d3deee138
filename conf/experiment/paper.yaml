# @package _global_
# For `evaluate`: the paper's table and figure, and then the tuned baselines.
# `data.path=returns.txt` names the paper's data. paper-agfb and paper-sfb train its networks.
report: paper
checkpoint: [paper-agfb, paper-sfb]
