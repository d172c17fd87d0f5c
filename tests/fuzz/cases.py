"""From seeds to failures.

A case is one fit, and a random few of the other checks. Preparing a join costs more than that, so
`share` cases in a row ask the same `Join`, which also shows that no call disturbs a later one.
"""

import faulthandler
import itertools
import random
import tempfile
import time
import traceback
import warnings
from collections import Counter
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import relclust
from relclust.array_oracles import listed
from tests.fuzz import fits, group_fits, join_checks, mistakes, result_checks, row_checks
from tests.fuzz.scene import Scene
from tests.fuzz.weights_and_places import weighted_places

SHARE = 5
STUCK_SECONDS = 300  # leaves time to compile the kernels
DAMAGED_SHARE = 0.15
GROUPS_SHARE = 0.35  # of the fits, those of means or median
JOIN_CHECKS = join_checks.CHECKS | {row_checks.profiles: 0.15, weighted_places: 0.06}
FIT_CHECKS = result_checks.CHECKS | {mistakes.wrong_argument: 0.03, row_checks.label: 0.15}
LAST_CHECKS = {row_checks.under_an_open_join: 0.3} | result_checks.LAST_CHECKS  # at most one runs


@dataclass
class Outcome:
    failures: list[str] = field(default_factory=list)
    checks: Counter[str] = field(default_factory=Counter)  # how often each one ran


def groups(seeds, share=SHARE):
    """The seeds, split into those that share a Join."""
    return [list(group) for _, group in itertools.groupby(seeds, lambda seed: seed // share)]


def run(seeds, share=SHARE, log=None):
    """`log` is given each statement and call, and the traceback of each failure."""
    outcome = Outcome()
    for group in groups(seeds, share):
        _run_group(group, share, outcome, log or (lambda text: None))
    return outcome


def run_in_worker(seeds, share):
    """Also gives the CPU time. The worker prints where it was if it crashes or is stuck."""
    faulthandler.enable()
    faulthandler.dump_traceback_later(STUCK_SECONDS, exit=True)
    start = time.process_time()
    outcome = run(seeds, share)
    faulthandler.cancel_dump_traceback_later()
    return outcome, time.process_time() - start


def _run_group(seeds, share, outcome, log):
    def attempt(seed, check, *arguments):
        """What the check gives, or None if it fails. Each check has random numbers of its own."""
        name = check.__name__
        log(f"-- seed {seed}: {name}")
        outcome.checks[name] += 1
        try:
            with _checked_warnings():
                return check(*arguments, random.Random(f"{name} {seed}")) or True
        except Exception as error:
            log(traceback.format_exc())
            outcome.failures.append(f"seed {seed}: {name}: {_summary(error)} {scene.database}")
            return None

    first = seeds[0] - seeds[0] % share
    with (
        # These joins are small enough to be listed, so every other one is sent to the index.
        mock.patch.object(listed, "MOST_RESULTS", listed.MOST_RESULTS * (first // share % 2)),
        tempfile.TemporaryDirectory() as folder,
        closing(Scene(random.Random(f"scene {first}"), folder, log, outcome.checks)) as scene,
    ):
        if not attempt(first, scene.prepare):
            return
        for seed in seeds:
            rng = random.Random(seed)
            if rng.random() < DAMAGED_SHARE:
                attempt(seed, mistakes.damaged_query, scene)
            if scene.join is None:
                continue
            for check in _some(JOIN_CHECKS, rng):
                attempt(seed, check, scene)
            fitting = group_fits.check_groups if rng.random() < GROUPS_SHARE else fits.check_fit
            if fit := attempt(seed, fitting, scene):
                for check in _some(FIT_CHECKS, rng):
                    attempt(seed, check, scene, fit)
                if seed == first + share - 1:
                    for check in _some(LAST_CHECKS, rng)[:1]:
                        attempt(seed, check, scene, fit)
        attempt(seeds[-1], Scene.check_untouched, scene)


def _some(checks, rng):
    return [check for check, share in checks.items() if rng.random() < share]


@contextmanager
def _checked_warnings():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", relclust.RelclustWarning)
        warnings.filterwarnings("error", category=RuntimeWarning, module="relclust")
        yield
    for warning in caught:
        mistakes.check_text(str(warning.message))


def _summary(error):
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}:{frame.lineno}"
    return f"{type(error).__name__} at {place}: {str(error) or frame.line!r:.400}"
