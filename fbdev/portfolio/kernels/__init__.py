"""A portfolio's side of the compiled engine: its terms, its splittings and its certificate."""
