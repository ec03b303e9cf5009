"""`python -m kf_nav` is the `kf_nav` command."""

import sys

from kf_nav.cli import main

sys.exit(main())
