"""The three-layer CNN that steers a Newton step, for the lifted splitting."""

from fbdev.errors import InputError
from fbdev.network.steering import BASE, Steering
from fbdev.network.steering_layers import SteeringLayers
from fbdev.support.checks import require


class NewtonCNN(SteeringLayers):
    """Convolves over the coordinates with a kernel of 1, so its weights serve every problem.

    In each pass it predicts how far each coordinate will move, which decides the slope that the
    Newton step takes for it. A second one, `metric_width` wide, chooses the step sizes once.
    """

    def __init__(self, width: int = 16, metric_width: int = 16) -> None:
        for name, size in (("width", width), ("metric_width", metric_width)):
            require(f"The network's {name}", size, int, 4, 1024)
            if size % 4:
                raise InputError(f"The network's {name} must be a multiple of 4, not {size}.")
        super().__init__(BASE, metric_width, width, frozen=Steering)
