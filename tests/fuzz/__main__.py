"""Run generated cases, and print each failure with its seed as it comes.

python -m tests.fuzz --cases 20000
python -m tests.fuzz --replay 1234    # its SQL, its calls and the traceback
"""

import argparse
import multiprocessing
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.fuzz import cases


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    parser.add_argument("--share", type=int, default=cases.SHARE, help="cases that ask one Join")
    parser.add_argument("--replay", type=int, metavar="SEED", help="with the --share of its run")
    arguments = parser.parse_args()
    if arguments.replay is None:
        seeds = range(arguments.first, arguments.first + arguments.cases)
        return run_all(seeds, arguments.share, arguments.jobs)
    seeds = range(arguments.replay - arguments.replay % arguments.share, arguments.replay + 1)
    failures = cases.run(seeds, arguments.share, print).failures
    print("\n".join(failures) or "No failure.")
    return len(failures)


def run_all(seeds, share, jobs):
    failed, seconds, checks = 0, 0.0, Counter()
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        for outcome, spent in pool.map(
            partial(cases.run_in_worker, share=share), cases.groups(seeds, share)
        ):
            for failure in outcome.failures:
                print(failure, flush=True)
            failed, seconds = failed + len(outcome.failures), seconds + spent
            checks += outcome.checks
    print(", ".join(f"{name} {times:,}" for name, times in checks.most_common()))
    print(
        f"{len(seeds):,} cases on {checks['prepare']:,} joins in {seconds:.0f} CPU seconds, "
        f"{failed} failures"
    )
    return failed


if __name__ == "__main__":
    raise SystemExit(bool(main()))
