"""The Hydra configuration of `train` and `evaluate`."""
