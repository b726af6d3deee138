"""Ends a run on SIGTERM, which schedulers send, with every process at the same step."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import lightning

TERMINATED = 128 + signal.SIGTERM  # the exit status that a shell reports


class Termination(lightning.Callback):
    """The handler only takes note, and the processes agree to stop before the next step.

    Lightning's own handler broadcasts from wherever the signal finds a process. That message
    crosses the gradients' and leaves every process waiting.
    """

    asked = False

    @contextmanager
    def listening(self, trainer: lightning.Trainer) -> Iterator[None]:
        """Covers the start too, where dying at once would leave the other processes waiting."""
        earlier = self._listen(trainer)
        try:
            yield
        finally:
            if earlier is not None:
                signal.signal(signal.SIGTERM, earlier)
                if self.asked and callable(earlier):
                    earlier(signal.SIGTERM, None)

    def on_train_start(self, trainer: lightning.Trainer, _: Any) -> None:
        self._listen(trainer)  # Lightning has just put its own handler in place.

    def on_train_batch_start(self, trainer: lightning.Trainer, *_: Any) -> None:
        if trainer.strategy.reduce_boolean_decision(self.asked, all=False):
            # Lightning kills the first process as soon as it sees another one fail.
            raise SystemExit(TERMINATED if trainer.local_rank == 0 else 0)

    def _listen(self, trainer: lightning.Trainer) -> Any:
        if threading.current_thread() is not threading.main_thread():
            return None
        return signal.signal(signal.SIGTERM, partial(self._note, trainer))

    def _note(self, trainer: lightning.Trainer, number: int, _: Any) -> None:
        if not self.asked and trainer.strategy.launcher is not None:
            trainer.strategy.launcher.kill(number)
        self.asked = True
