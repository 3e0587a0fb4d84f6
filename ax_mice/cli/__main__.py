"""`python -m ax_mice.cli`, the same as `ax-mice`."""

import sys

from ax_mice.cli import main

if __name__ == "__main__":
    sys.exit(main())
