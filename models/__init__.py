"""The network that proposes deviations. It is imported as `fbdev.models`."""
