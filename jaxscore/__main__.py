"""`python -m jaxscore` is the `jaxscore` command."""

import sys

from jaxscore._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
