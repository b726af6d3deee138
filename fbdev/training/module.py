"""The Lightning module: it unrolls the safeguarded iteration and descends on the log error."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from fbdev.errors import InputError
from fbdev.families import Instances, generator
from fbdev.method.newton import is_newton
from fbdev.method.schedules import tabulate
from fbdev.models.newton import Pointwise
from fbdev.solver import Solver
from fbdev.training.networks import frozen, trainable
from fbdev.training.recipe import Recipe
from fbdev.unrolled.inclusion import Inclusion, UnitFree
from fbdev.unrolled.iteration import Iteration, State

BETAS = 0.9, 0.99
GAMMA_RANGE = 0.999  # A learned γ is this times a sigmoid.
PATIENCE = 20  # This many steps in a row without a finite gradient end the run.
CAUSES = (
    "The usual causes are an operator or a policy with no finite derivative where it is evaluated "
    "(sqrt, a norm or a power at 0, eigh or svd at repeated values, the unused branch of "
    "torch.where), NaN in the data or the solutions, and too high a learning rate. "
    "detect_anomaly=True (+trainer.detect_anomaly=true) names the operation."
)


class Unrolled(lightning.LightningModule):
    """Trains `solver.policy`, and the solver's settings that the recipe names."""

    def __init__(self, solver: Solver, recipe: Recipe) -> None:
        super().__init__()
        self.solver, self.recipe, self.policy = solver, recipe, trainable(solver.policy)
        self.skipped = self.skipped_in_a_row = 0
        # A Newton step can amplify a gradient on its way back, so it is capped after that step.
        self.capped = [part for part in self.policy.modules() if isinstance(part, Pointwise)]
        self.automatic_optimization = False  # Truncation needs several backward passes a step.
        self.gammas = tabulate("gamma", solver.gamma, recipe.unroll).tolist()
        self.xis = tabulate("xi", solver.xi, recipe.unroll).tolist()
        if "theta" in recipe.learn and solver.theta == math.inf:
            raise InputError("To learn theta, start it at a finite value: solver.theta=10.")
        if "gamma" in recipe.learn and len(self.gammas) > 1:
            raise InputError("gamma cannot be both learned and scheduled.")
        share = min(self.gammas[0] / GAMMA_RANGE, 0.999)
        starts = {"scale": solver.scale, "theta": solver.theta, "gamma": share / (1 - share)}
        self.logs = nn.ParameterDict(
            {
                name: torch.tensor(math.log(starts[name]), dtype=torch.float64)
                for name in recipe.learn
            }
        )

    def learned(self) -> dict[str, Tensor]:
        return {
            name: (GAMMA_RANGE * log.sigmoid()).clamp(min=1e-3) if name == "gamma" else log.exp()
            for name, log in self.logs.items()
        }

    def export(self) -> Solver:
        """The solver as it stands, frozen."""
        settings: dict[str, Any] = {name: value.item() for name, value in self.learned().items()}
        return replace(self.solver, policy=frozen(self.policy), **settings)

    def on_train_start(self) -> None:
        hook = partial(_cap_outputs, self.recipe.outliers or math.inf)
        self.hooks = [part.register_forward_hook(hook) for part in self.capped]

    def on_train_end(self) -> None:
        for hook in self.hooks:
            hook.remove()

    def training_step(self, batch: Instances, _: int) -> None:
        # Seeding each step lets a policy with dropout resume exactly too.
        rng = generator(self.recipe.seed, "train", self.global_step, self.global_rank, 0)
        torch.manual_seed(rng.integers(2**32))
        problem: Any = batch.problem
        steers = (self.policy,) if is_newton(self.policy) else ()
        inclusion = problem.inclusion(self.solver.chosen_splitting, *steers)
        known = batch.solutions is not None and self.recipe.loss == "error"
        solutions = torch.as_tensor(batch.solutions, device=self.device) if known else None

        self.zero_grad()
        figures: list[Tensor] = []
        state, first, solved, stretches = None, 0, False, self.recipe.stretches()
        for length in stretches:
            # The zero ties every parameter to the loss, as DDP requires.
            unused: Any = sum(parameter.sum() for parameter in self.parameters()) * 0
            if solved:  # More passes would add nothing to the gradient.
                self.manual_backward(unused)
                figures.append(figures[-1])
                continue
            if steers and first:
                # The state is in the metric's coordinates. Held fixed, it would move with them, so
                # the metric goes on learning only if the problem can follow that move.
                with torch.set_grad_enabled(isinstance(inclusion.structure, UnitFree)):
                    inclusion = problem.inclusion(self.solver.chosen_splitting, *steers)
            state, errors, spent, acted = self.unroll(inclusion, solutions, state, first, length)
            loss = _log_errors(errors, self.recipe).mean()
            solved = bool((errors[-1] < (self.recipe.floor or 0) / 10).all())
            self.manual_backward(loss / len(stretches) + unused)
            figures.append(torch.stack([loss.detach(), spent, acted]))
            first += length
        loss, spent, acted = torch.stack(figures).mean(0)
        self.descend(loss)

        self.log("train/loss", loss, prog_bar=True, batch_size=1)
        logged = {"train/budget_spent": spent, "train/safeguard_acts": acted}
        logged |= {f"solver/{name}": value.detach() for name, value in self.learned().items()}
        self.log_dict(logged, batch_size=1)

    def descend(self, loss: Tensor) -> None:
        """Take the optimiser's step. A gradient that is not finite is skipped, but not for long."""
        optimiser: Any = self.optimizers()
        norm = nn.utils.clip_grad_norm_(self.parameters(), 1.0)
        if norm.isfinite():
            self.skipped_in_a_row = 0
        else:
            optimiser.zero_grad()
            self.skipped += 1
            self.skipped_in_a_row += 1
        if self.skipped_in_a_row >= min(PATIENCE, self.recipe.steps):
            raise InputError(
                f"Training stopped: the gradient was NaN or infinite in {self.skipped_in_a_row} "
                f"steps in a row, and the last loss was {loss:.3g}. {CAUSES}"
            )
        logged = {
            "train/gradient_norm": norm,
            "train/learning_rate": optimiser.param_groups[0]["lr"],
            "train/skipped_steps": float(self.skipped),
        }
        self.log_dict(logged, batch_size=1)
        optimiser.step()
        self.lr_schedulers().step()  # type: ignore[union-attr]

    def unroll(
        self,
        inclusion: Inclusion,
        solutions: Tensor | None,
        state: State | None,
        first: int,
        length: int,
    ) -> tuple[State, Tensor, Tensor, Tensor]:
        """Iterations `first` to `first + length`: the last state, the errors, two mean shares."""
        solver, learned = self.solver, self.learned()
        lipschitz, curvature = inclusion.constants()
        steps = learned.get("scale", solver.scale), learned.get("theta", solver.theta)
        scheme = solver.assemble(len(inclusion.resolvents), lipschitz, curvature, steps)
        iteration = Iteration(inclusion, scheme, self.policy, solver.safeguard == "adaptive")
        gammas = [learned["gamma"]] if "gamma" in learned else self.gammas
        start = iteration.start(gammas[0])  # This also tells a structure its scheme.
        if state is None:
            state = start
        elif isinstance(inclusion.structure, UnitFree):
            y = inclusion.structure.follow(state.z + state.v)
            state = replace(state, v=state.v + (y - y.detach()))

        errors, shares, counted = [], [], first + int(self.recipe.ignore * length)
        for k in range(first, first + length):
            sweep = iteration.sweep(state.z + state.v, state.u)
            for point in (sweep.y, state.u) if self.recipe.outliers and not self.capped else ():
                if point.requires_grad:
                    point.register_hook(
                        partial(_cap, sweep.r.detach(), self.recipe.outliers, 1e-3 / len(point))
                    )
            if k >= counted and solutions is not None:
                errors.append(iteration.error(sweep.x, solutions))
            elif k >= counted:
                errors.append(iteration.residual(sweep.x, state.u, curvature))
            if k + 1 < self.recipe.unroll:
                gamma, xi = gammas[min(k + 1, len(gammas) - 1)], self.xis[min(k, len(self.xis) - 1)]
                state, admitted = iteration.advance(state, sweep, gamma, xi)
                shares.append(torch.stack([admitted.spent, admitted.acted]))
        spent, acted = torch.stack(shares).mean((0, 2))
        return state.detach(), torch.stack(errors), spent, acted

    def configure_optimizers(self) -> Any:
        rate, steps = self.recipe.learning_rate, self.recipe.steps

        def one_cycle(step: int) -> float:
            return min((step + 1) / (0.1 * steps + 1), (1 + math.cos(math.pi * step / steps)) / 2)

        optimiser: torch.optim.Optimizer
        if self.recipe.optimiser == "soap":
            from pytorch_optimizer import SOAP

            options: dict[str, Any] = {"precondition_frequency": 5, "precondition_1d": True}
            optimiser = SOAP(list(self.parameters()), rate, BETAS, weight_decay=0, **options)
        else:
            optimiser = torch.optim.Adam(self.parameters(), rate, BETAS, foreach=True)
        return [optimiser], [torch.optim.lr_scheduler.LambdaLR(optimiser, one_cycle)]

    def on_save_checkpoint(self, saved: dict[str, Any]) -> None:
        saved["skipped"] = self.skipped, self.skipped_in_a_row
        saved["optimiser"] = self.recipe.optimiser

    def on_load_checkpoint(self, saved: dict[str, Any]) -> None:
        before, now = (
            {name: tuple(tensor.shape) for name, tensor in state.items()}
            for state in (saved["state_dict"], self.state_dict())
        )
        for name in before | now:
            if before.get(name) != now.get(name):
                raise InputError(
                    f"These settings do not fit the run: its {name} is "
                    f"{before.get(name, 'absent')}, but would be {now.get(name, 'absent')}. "
                    "Resume with the run's own model, family and training.learn."
                )
        if (own := saved.get("optimiser", "adam")) != self.recipe.optimiser:
            raise InputError(f"This run resumes only with its own training.optimiser, {own}.")
        self.skipped, self.skipped_in_a_row = saved.get("skipped", (0, 0))


def _log_errors(errors: Tensor, recipe: Recipe) -> Tensor:
    """`errors` is (iterations, B)."""
    if recipe.floor is None:
        return (errors + recipe.tol / 100).log10()
    solved = (errors < recipe.floor / 10).cumsum(0) > 0
    return (torch.where(solved, 0, errors) + recipe.floor).log10()


def _cap_outputs(times: float, part: nn.Module, inputs: Any, outputs: Tensor) -> None:
    if outputs.requires_grad:
        outputs.register_hook(lambda g: _cap(g.new_ones(len(g), 1), times, 1e-6 / len(g), g))


def _cap(r: Tensor, times: Any, least: float, gradient: Tensor) -> Tensor:
    """The loss is a logarithm, so instances compare once their gradients are multiplied by ‖r‖."""
    sizes = gradient.flatten(1).norm(dim=1) * r.flatten(1).norm(dim=1)
    # Instances that are already at the loss's floor have no gradient, and must not set the cap.
    cap = times * torch.where(sizes > least, sizes, math.nan).nanmedian()
    return gradient * torch.where(sizes > cap, cap / sizes, 1)[:, None, None]
