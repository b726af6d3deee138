"""The vectors of one lifted solve. Each has an entry for every asset, and then for every row."""

(
    RHO,  # the metric: each coordinate's step is 1/ρ
    STEP,
    RULE,  # ρ before any policy has changed it
    ROOT,  # the engine's coordinates are ROOT·w
    WEIGHT,  # of each coordinate in the residual
    OWN,  # the part of Hᵢᵢ that the equally weighted market does not explain
    BETA,  # He/√(eᵀHe)
    TILT,  # the quadratic's linear term: r, and the pull of the benchmark
    FIRST,  # w₁ = (x, Ax)
    FORCE,  # g = ρ·(y − w₁) = (Hx − tilt + Aᵀμ, −μ)
    POINT,  # p = w₁ − g/ρ
    SECOND,  # w₂ = J₂(p)
    DERIVATIVE,  # of J₂ at p
    GAP,  # r = w₁ − w₂
    UNIT,
    SECANT,  # the slope d that the Newton step takes for J₂
    SIDE,  # where J₂ leads, on average, over the secant's interval
    LAST_POINT,
    LAST_DERIVATIVE,
    LAST_GAP,
    MOVE,  # Δw₁
    CHANGE,  # Δg
    AHEAD,
    BEHIND,
    FLOOR,
    PROBE,
    IMAGE,
    VECTORS,
) = range(28)
