"""The PyTorch engine: the differentiable iteration, its safeguard and its loop."""
