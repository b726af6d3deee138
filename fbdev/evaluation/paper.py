"""The paper's own table and figure: aGFB and SFB+, without and with learned deviations."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fbdev.evaluation.comparison import NETWORK, PLAIN, Comparison, Result, Trial
from fbdev.evaluation.figures import Style, error_figure
from fbdev.evaluation.report import write_figure, write_text
from fbdev.families import Family
from fbdev.portfolio.family import Rebalancing
from fbdev.solver import Solver

# The paper's name for each scheme, and the shipped network that was trained in its setting.
SCHEMES = {"agfb": ("aGFB", "paper-agfb"), "sfb+": ("SFB+", "paper-sfb")}
# Table 1 of the paper.
PUBLISHED = {
    "Case 1": {"aGFB": 28, "SFB+": 44, "dev_aGFB": 23.64, "dev_SFB+": 26.34},
    "Case 2": {"aGFB": 89.06, "SFB+": 91.16, "dev_aGFB": 85.12, "dev_SFB+": 87.56},
}
SOURCE = "data/returns.txt in https://github.com/TraDE-OPT/portopt-siopt21"
# Of the returns in the paper's two windows, as its file writes them.
_DIGEST = "dbd9e6f83f50db238d3a219efe88eabdc5e3cbf237cffaa0215ff6994b007735"
_STYLES = {
    "aGFB": Style("#0072B2", "--"),
    "SFB+": Style("#D55E00", "--"),
    "dev_aGFB": Style("#0072B2", "-", 2.0),
    "dev_SFB+": Style("#D55E00", "-", 2.0),
}


@dataclass(frozen=True)
class PaperTable:
    """`results[algorithm][case]`, and the name of the network behind each `dev_` algorithm."""

    results: Mapping[str, Mapping[str, Result]]
    networks: Mapping[str, str]
    family: Family
    trial: Trial

    @classmethod
    def of(
        cls, comparison: Comparison, networks: Mapping[str, Solver], family: Family
    ) -> "PaperTable":
        """Each scheme's columns come from the first of `networks` that runs on it."""
        plain, deviated, names = {}, {}, {}
        for scheme, (algorithm, _) in SCHEMES.items():
            name = next(name for name, solver in networks.items() if solver.scheme == scheme)
            plain[algorithm] = comparison.results[name][PLAIN]
            deviated[f"dev_{algorithm}"] = comparison.results[name][NETWORK]
            names[f"dev_{algorithm}"] = name
        return cls(plain | deviated, names, family, comparison.trial)

    def as_text(self) -> str:
        first = next(iter(self.results["aGFB"].values())).curves
        rows = {"": list(self.results), **self._rows()}
        width = max(map(len, rows))
        lines = [
            f"The paper's table: mean iterations until the {first.quantity} is below "
            f"{self.trial.tol:g}, over {len(first.errors)} instances.",
            "",
            *(
                f"  {name:<{width}}" + "".join(f"{c:>11}" for c in row)
                for name, row in rows.items()
            ),
            "",
        ]
        return "\n".join(lines + self._remarks())

    def as_latex(self) -> str:
        heads = ["", *(name.replace("_", r"\_") for name in self.results)]
        head, *body = (
            " & ".join(cells) + r" \\"
            for cells in (heads, *([name, *row] for name, row in self._rows().items()))
        )
        lines = [rf"% {remark}" for remark in (r"Needs \usepackage{booktabs}.", *self._remarks())]
        lines += [r"\begin{tabular}{lrrrr}", r"\toprule", head, r"\midrule", *body]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])

    def write(self, folder: Path) -> list[Path]:
        curves = {
            algorithm: {case: result.curves for case, result in cases.items()}
            for algorithm, cases in self.results.items()
        }
        figure = error_figure({"": curves}, _STYLES)
        table = write_text(self.as_latex(), folder / "paper-table.tex")
        return [table, *write_figure(figure, folder / "paper-figure")]

    def _rows(self) -> dict[str, list[str]]:
        rows = {}
        for case in self.results["aGFB"]:
            means = (cases[case].curves.counts.mean() for cases in self.results.values())
            rows[case] = [f"{mean:.2f}" for mean in means]
            if not self._why_not_comparable():
                rows[f"{case}, published"] = [f"{PUBLISHED[case][a]:.2f}" for a in self.results]
        return rows

    def _remarks(self) -> list[str]:
        remarks = [", and ".join(f"{a} is {name}" for a, name in self.networks.items()) + "."]
        for algorithm, cases in self.results.items():
            if not _has_the_papers_steps(next(iter(cases.values())).solver):
                remarks.append(
                    f"{algorithm} does not keep the paper's steps: gamma = 0.9 throughout, and a "
                    "scale of 1."
                )
            if failures := sum(result.curves.failed.sum() for result in cases.values()):
                limit = self.trial.max_iterations
                remarks.append(f"{algorithm} failed {failures} times, which count as {limit}.")
        inferred = "The paper omits part of its set-up. docs/method.md says what was filled in."
        return remarks + (self._why_not_comparable() or [inferred])

    def _why_not_comparable(self) -> list[str]:
        """Nothing, if these are the problems and the tolerance of the published figures."""
        family, left_out = self.family, "so the published figures are left out."
        if not isinstance(family, Rebalancing):
            return [f"These are not the paper's problems, {left_out}"]
        if not _has_the_papers_data(family):
            data = (
                "The data is generated" if family.path is None else "This is not the paper's data"
            )
            return [
                f"{data}, {left_out} The paper's data is",
                f"{SOURCE}: pass data.path=returns.txt.",
            ]
        papers = Rebalancing(path=family.path, first_rows=[0], reader=family.reader)
        if replace(family, drop=tuple(family.drop)) != papers or self.trial.tol != 1e-8:
            return [f"The settings in `data` or the tolerance are not the paper's, {left_out}"]
        return []


def missing_networks(networks: Mapping[str, Solver]) -> list[str]:
    """The shipped network for each of the paper's schemes that none of `networks` runs on."""
    schemes = [solver.scheme for solver in networks.values()]
    return [name for scheme, (_, name) in SCHEMES.items() if scheme not in schemes]


def _has_the_papers_data(family: Rebalancing) -> bool:
    return family.history is not None and _digest(family.history.returns) == _DIGEST


def _digest(returns: np.ndarray) -> str:
    text = ",".join(f"{value + 0:.3e}" for value in returns[:220].flat)
    return hashlib.sha256(text.encode()).hexdigest()


def _has_the_papers_steps(solver: object) -> bool:
    """The adaptive safeguard lowers γ to make room for a deviation."""
    return (
        isinstance(solver, Solver)
        and isinstance(solver.gamma, float)
        and (solver.gamma, solver.scale, solver.relative) == (0.9, 1, False)
        and (solver.policy is None or solver.safeguard == "scale")
    )
