"""`python -m glamkit`."""

import sys

from glamkit.cli import main

if __name__ == "__main__":
    sys.exit(main())
