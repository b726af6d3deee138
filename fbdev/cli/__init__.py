"""The `fbdev` command. A subcommand is imported only when it runs, which keeps `--help` instant."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from fbdev.cli.parser import HYDRA_COMMANDS, build_parser, with_negative_values
from fbdev.errors import InputError

BAD_INPUT = 2
# What a shell reports for a process that SIGINT or SIGPIPE ended.
INTERRUPTED = 130
PIPE_CLOSED = 141


def run() -> int:
    """`main`, as a whole process."""
    if sys.argv[1:2] != ["solve"]:
        return main()
    # Looking for cycles among the libraries' objects would take a third of one solve's process.
    gc.disable()
    status = main()
    gc.freeze()  # Python collects once more as it exits.
    return status


def main(args: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit status: 0 solved, 1 not converged, 2 bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An asset's name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _dispatch(list(sys.argv[1:] if args is None else args))
        sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
        return PIPE_CLOSED
    except KeyboardInterrupt:
        print("\nfbdev: interrupted", file=sys.stderr)
        return INTERRUPTED
    except (InputError, OSError) as error:
        print(f"fbdev: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError as error:
        where = " ".join(getattr(error, "__notes__", ()))
        advice = f" {where}" if where else "; for many assets try a factor model"
        print(f"fbdev: error: out of memory{advice}", file=sys.stderr)
        return BAD_INPUT
    return status


def _dispatch(args: list[str]) -> int:
    if args and args[0] in HYDRA_COMMANDS:
        return import_module(f"fbdev.cli.{args[0]}").main(args[1:])
    try:
        flags = build_parser().parse_args(with_negative_values(args))
    except SystemExit as stop:
        return int(stop.code or 0)
    return import_module(f"fbdev.cli.{flags.command}").run(flags)


def _discard_output() -> None:
    """Python flushes both streams as it exits, and would report the closed pipe again."""
    sink = os.open(os.devnull, os.O_WRONLY)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(sink, stream.fileno())
