"""From tables of returns, holdings and terms to trades and backtests.

What the commands and the Python calls make of their input:

    setup                labelled frames and keywords, as a `History` and a `Strategy`
    cash, start          which asset is cash; what is held at first, and at what prices
    risk_period          the time that a user's own risk model covers
    asset_terms          a table of costs and limits by asset, merged into a strategy
    rules, groups        limits on the columns of that table, as groups and exposures

Trading:

    rebalance, decision  one day's trades, within the limits or towards them
    schedule, account    when a backtest trades, and its books

Results:

    outcome, orders      a rebalancing's figures; its trades in whole shares
    record               a backtest's figures
    assumptions, reports, text, plots    all of these in words and pictures
"""
