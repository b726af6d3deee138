_target_: fbdev.models.newton.NewtonCNN
width: 24
metric_width: 24
