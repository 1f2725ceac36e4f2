"""Speed, precision and the shares in compiled code, to send back. It fails if precision does."""

import itertools
import sys

import nonlinear
import precision
import scaling
import shares
import speed
import startup
from common import print_timings, start
from tqdm import tqdm

if __name__ == "__main__":
    quick = start(__doc__).quick
    agrees = precision.check(quick)
    timings = itertools.chain(
        *(script.timings(quick) for script in (speed, startup, scaling, nonlinear))
    )
    print_timings(tqdm(timings, "Timing", unit=" rows", disable=None, leave=False))
    shares.print_shares(quick)
    sys.exit(not agrees)
