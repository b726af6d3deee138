_target_: fbdev.models.cnn.DeviationCNN
width: 16
kernel: 1  # 1 ignores the order of the coordinates.
memory: 0  # Above 0, the network corrects Anderson's step with this memory.
regularisation: 1e-6
