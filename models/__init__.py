"""The networks that propose deviations, as PyTorch modules. They are imported as `fbdev.models`.

Edit them freely. One that no longer computes what the compiled engine does runs in PyTorch, and its
checkpoints open only with the same edit: see `fbdev.network`.
"""
