"""The network's input and output channels, in the order that its checkpoints depend on.

A length is in units of 1/n for an asset, and of the typical loading over 30 for a row. Channel 0
is the row of ones that carries a layer's bias.
"""

# The inputs of the part that chooses the metric.
(
    IS_ROW,
    IS_EQUALITY,
    GRADIENT,  # g/ρ, as a length
    BETA,  # βᵢ over the mean β
    # The rest are logarithms.
    GRADIENT_SIZE,
    ROOM_BELOW,  # the length to the lower bound
    ROOM_ABOVE,
    # These describe an asset, and are log 1 for a row.
    POSITION,  # |x|, as a length
    TRADE,  # |x − x₀|, as a length
    VARIANCE,  # risk aversion·Λᵢᵢ/ρ
    IDIOSYNCRATIC,  # likewise, over ρ
    IMPACT_COST,
    LINEAR_COST,
    RELATIVE_RHO,  # ρ over the assets' mean ρ
) = range(1, 15)

# Its outputs. The two notes are passed on to the other part.
RHO_FACTOR, FIRST_NOTE, SECOND_NOTE = range(3)

# The inputs of the part that steers each step. Channel 1 is IS_ROW here too. A nearness falls from
# 1 to 0 with a distance, in units of the typical r. A free coordinate has a derivative above 0.
(
    NOTE_1,
    NOTE_2,
    KINK_ABOVE,  # for a free coordinate, the nearness of the next kink or bound
    KINK_BELOW,
    RELEASE_ABOVE,  # for any other, the nearness of the p at which it becomes free
    RELEASE_BELOW,
    NARROWNESS,  # the nearness of the two ends of the no-trade zone, or of a row's two limits
    DERIVATIVE,
    DERIVATIVE_CHANGE,  # since the last pass
    LAST_SLOPE,
    RESIDUAL,
    LAST_RESIDUAL,
    POINT_CHANGE,
) = range(2, 15)

# Its outputs, and the rows of `Newton.factors`, which has the factor on ρ as well.
AHEAD, BEHIND, FLOOR, REACH, STIFFNESS = range(5)
