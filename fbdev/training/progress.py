"""Shows how far a run has come: as a bar in a terminal, and as lines in a pipe or a log file."""

import sys
from typing import Any

import lightning
from lightning.pytorch.callbacks import ProgressBar, TQDMProgressBar


def progress_display() -> ProgressBar:
    return _Bar() if sys.stdout.isatty() else _Lines()


class _Bar(TQDMProgressBar):
    """One bar for the whole run, where Lightning would draw one for each epoch."""

    def on_train_epoch_start(self, trainer: lightning.Trainer, *_: Any) -> None:
        self.train_progress_bar.total = trainer.max_steps

    def on_train_batch_end(self, trainer: lightning.Trainer, module: Any, *_: Any) -> None:
        bar = self.train_progress_bar
        bar.set_postfix(self.get_metrics(trainer, module), refresh=False)
        bar.update(trainer.global_step - bar.n)

    def get_metrics(self, trainer: lightning.Trainer, _: Any) -> Any:
        return trainer.progress_bar_metrics


class _Lines(ProgressBar):
    """One line after each validation."""

    enabled = True

    def enable(self) -> None:
        self.enabled = True

    def disable(self) -> None:
        self.enabled = False

    def on_train_epoch_end(self, trainer: lightning.Trainer, _: Any) -> None:
        if self.enabled:
            shown = (f"{name} {value:.2f}" for name, value in trainer.progress_bar_metrics.items())
            print(f"Step {trainer.global_step}/{trainer.max_steps}:", ", ".join(shown), flush=True)
