"""`python -m parks`."""

import sys

from parks.cli.main import main

sys.exit(main())
