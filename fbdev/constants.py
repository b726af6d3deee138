"""Numbers that the PyTorch engine and the compiled engine must agree on."""

EPSILON = 1e-6  # The paper's ε: γ stays in [ε, 1 − ε], and ξ in [0, 1 − ε].
MARGIN = 1 - 1e-12  # The safeguard's share of the budget: the inequality must survive rounding.

PATIENCE = 10  # The watchdog's j-th trial and j-th rest last at least j times this.
FIRST_RATE = 0.82  # The rate that it asks for at first: eight digits in 93 iterations.
MAX_RESTARTS = 20

# The network. Checkpoints depend on these three.
SLOPE = 0.1  # of the leaky ReLU
INPUT_BOUND = 4.0
OUTPUT_BOUND = 4.0
