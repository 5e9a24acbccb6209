"""`python -m clsm` is the `clsm` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
