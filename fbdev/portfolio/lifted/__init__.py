"""The lifted splitting, which serves every term: Douglas–Rachford on (x, Ax), in a metric."""
