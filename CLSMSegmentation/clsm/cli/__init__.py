"""The `clsm` command."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Sequence

from ..solver.errors import Cancelled, InputError
from . import terminal
from .arguments import build_parser

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_MODULES = {"cine": "segment", "compare": "measure"}
"""The commands that share another's module."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    terminal.accept_any_text()
    arguments = build_parser().parse_args(argv)
    try:
        with terminal.interruptible():
            # Only now, so that --help and a mistyped flag answer at once.
            module = importlib.import_module(f".{_MODULES.get(arguments.command, arguments.command)}", __name__)
            status = module.run(arguments)
            sys.stdout.flush()
            return status
    except InputError as error:
        terminal.error(str(error))
        return BAD_INPUT
    except (KeyboardInterrupt, Cancelled):
        terminal.error("Interrupted.")
        return INTERRUPTED
    except MemoryError:
        terminal.error("There is not enough memory. Crop the image to the region of interest.")
        return FAILED
    except BrokenPipeError:  # As in `clsm demo | head -1`. Python would complain again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        terminal.error(str(error) if error.filename else error.strerror or str(error))
        return FAILED
