"""Generated markets and mandates, for training and benchmarks."""
