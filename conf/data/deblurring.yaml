# Total-variation deblurring of generated, piecewise constant signals.
_target_: fbdev.families.deblurring.Deblurring
length: 128
jumps: 8.0    # The mean number in a signal.
blur: 2.0     # The Gaussian's standard deviation, in samples.
noise: 0.02
weight: 0.05  # Of the total variation.
