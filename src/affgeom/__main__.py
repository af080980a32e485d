"""`python -m affgeom` is the `affgeom` command."""

import sys

from affgeom.cli import main

if __name__ == "__main__":
    sys.exit(main())
