"""`python -m sparsebeat` is the `sparsebeat` command."""

import sys

from sparsebeat.cli import main

sys.exit(main())
