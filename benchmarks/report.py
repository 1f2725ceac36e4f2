"""Speed and precision on this device, as tables to send back. It fails if precision does."""

import itertools
import sys

import precision
import scaling
import speed
import startup
from common import print_timings, start
from tqdm import tqdm

if __name__ == "__main__":
    quick = start(__doc__).quick
    agrees = precision.check(quick)
    timings = itertools.chain(*(script.timings(quick) for script in (speed, startup, scaling)))
    print_timings(tqdm(timings, "Timing", unit=" rows", disable=None, leave=False))
    sys.exit(not agrees)
