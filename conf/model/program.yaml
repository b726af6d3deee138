_target_: fbdev.models.program.ProgramCNN
width: 24
metric_width: 16
