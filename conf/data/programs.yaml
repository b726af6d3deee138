# Piecewise-quadratic programs. See fbdev.families.programs.
_target_: fbdev.families.programs.family
path: null  # A folder of .npz or .mat programs. null generates them, with the settings below.
kinds: null
scales: [0.3, 6.0]
variety: 1.0
