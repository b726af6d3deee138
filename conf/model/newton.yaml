_target_: fbdev.models.newton.NewtonCNN
width: 16
metric_width: 16
