"""The settings of a run in words, with the files that they came from."""

from argparse import Namespace

from fbdev.cli.inputs import Inputs, risk_file
from fbdev.portfolio.desk.assumptions import assumptions
from fbdev.portfolio.strategy import Planner


def describe_settings(flags: Namespace, inputs: Inputs) -> dict[str, str]:
    """Label → description."""
    planner = Planner(inputs.history, inputs.strategy)
    assumed = assumptions(planner, risk_file(flags))
    lines = {
        "Data": f"{flags.file}: {assumed.pop('Data')}",
        "Mandate": str(flags.mandate or ""),
        "Holdings": _holdings(flags, inputs),
        "Benchmark": "" if inputs.strategy.benchmark is None else _benchmark(flags),
        **assumed,
    }
    return {label: text for label, text in lines.items() if text}


def _holdings(flags: Namespace, inputs: Inputs) -> str:
    if (weights := inputs.start.weights) is None:
        return "equal weights (no --holdings given)"
    if flags.from_cash:
        return "cash"
    cash = 1 - weights[weights.index != inputs.strategy.cash].sum()
    return f"{flags.holdings}" + (f", and {cash:.2%} in cash" if abs(cash) > 1e-9 else "")


def _benchmark(flags: Namespace) -> str:
    return "equal weights" if flags.benchmark == "equal" else str(flags.benchmark or flags.assets)
