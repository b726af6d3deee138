"""Portfolios with soft limits or CVaR, which are solved as a `Program`."""
