"""Numbers that the PyTorch engine and the compiled engine must agree on."""

from typing import NamedTuple

EPSILON = 1e-6  # The paper's ε: γ stays in [ε, 1 − ε], and ξ in [0, 1 − ε].
MARGIN = 1 - 1e-12  # The safeguard's share of the budget: the inequality must survive rounding.

PATIENCE = 10  # The watchdog's first trial lasts at least this long, and so does its first rest.
GROWTH = 1.8  # of each later pair. Below 2, failed trials cost less than twice the rests.
FIRST_RATE = 0.82  # The rate that it asks for at first: eight digits in 93 iterations.
MAX_FAILURES = 12

# The network. Checkpoints depend on these three.
SLOPE = 0.1  # of the leaky ReLU
INPUT_BOUND = 4.0
OUTPUT_BOUND = 4.0

# The network that steers a Newton step. Its checkpoints depend on these.
STEP_BOUND, METRIC_BOUND = 8.0, 5.0  # on the outputs, which are logs of factors
STEP_INPUTS, METRIC_INPUTS = 21, 20
STEP_SHARED, METRIC_SHARED = 7, 6  # The last inputs, which are the same for every coordinate.
NEAR = 4.0  # A kink that is this many units away has a nearness of ½.
PLATEAU, BOOST, MAX_BOOST = 0.1, 8.0, 1e8  # If r changes by less than this share, steps grow.
# Below this level and after such a fall of r, convergence is local: a step takes the derivative.
LOCAL_LEVEL, LOCAL_FALL = 0.02, 0.2
LOCAL_FLOOR, LOCAL_REACH = 1e-6, 100.0
# In the first passes, above this level and with more assets trading, the market stands in for Λ.
ROUGH_PASSES, ROUGH_LEVEL, ROUGH_ASSETS = 3, 0.5, 100


class Channels(NamedTuple):
    """A pointwise network's inputs for each coordinate, those that all share, and its outputs."""

    own: int
    shared: int
    outputs: int

    @property
    def inputs(self) -> int:
        return self.own + self.shared


# The network for programs. Its checkpoints depend on these.
NOTES = 4  # channels that the metric's network writes for every pass, and each pass for the next
PROGRAM_METRIC, PROGRAM_STEP = Channels(11, 11, NOTES), Channels(12 + 2 * NOTES, 9, 4 + NOTES)
PROGRAM_BOUND = 12.0  # on the outputs of a pass, which are logs of factors
LEAST_FLOOR = 1e-9  # Below this, the Newton system of a degenerate program cannot be factorised.
TIE = 1e-6  # A point on a kink counts as this many units to its right, however it was rounded.
ROUNDING = 1e-13  # Data that is this much smaller than other data says nothing about a scale.
NEWTON_PASSES = 40  # after which the careful policy takes over
