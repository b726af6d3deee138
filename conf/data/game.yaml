# Generated zero-sum matrix games with capped strategies.
_target_: fbdev.families.games.MatrixGames
actions: 16  # For each player.
cap: 0.25    # The largest probability of one move.
