"""The shipped checkpoints. Each file carries its recipe and its validation scores."""
