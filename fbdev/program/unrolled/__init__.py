"""A program in the PyTorch engine, which training unrolls: the twin of `kernels`."""
