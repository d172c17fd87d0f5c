"""Run the chosen method of k-center on a prepared join."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np
import pyarrow as pa

from relclust.base.arrays import as_column, count_column
from relclust.base.errors import RelclustError, warn
from relclust.engine.answer import Answer, Progress
from relclust.engine.first_run import expect_auto
from relclust.engine.outlier_sources import find_sources
from relclust.engine.prepared import Prepared
from relclust.engine.remaining import Remaining
from relclust.options.fit import FitOptions
from relclust.solvers.center.certified.proof import Proof
from relclust.solvers.center.certified.proving.packing import packing_proof
from relclust.solvers.center.certified.radius_search import Memory
from relclust.solvers.center.certified.search import certified
from relclust.solvers.center.greedy import greedy
from relclust.solvers.center.problem import Problem, Solution
from relclust.solvers.center.rcro import keeps_to_z, rcro
from relclust.solvers.center.rcto import rcto
from relclust.solvers.center.rcto1 import rcto1
from relclust.solvers.center.removals import narrow
from relclust.solvers.center.sizes import groups_of
from relclust.space.distance import check_resolution

_PACKED = 1000  # the most witnesses in the bound of an answer that comes without one
_RIVAL_CENTERS = 50  # for more, "rcro" would take longer than the search itself
_RIVAL_TIME = 0.2  # the share of a time limit that the quick methods get
_NOTICEABLE = 1e-6  # rounding below this share of the radius is not worth a warning


def fit(
    prepared: Prepared, options: FitOptions, progress: Progress, rest: Remaining | None = None
) -> Answer:
    """Choose k results as centers, with a small radius.

    If `rest` is given, the outliers have already been removed, and it is the join without them.
    """
    if rest is None:
        solution, proof = _solve(prepared, options, progress)
    else:
        solution, proof = _solve_rest(rest, options, progress)
    tally, rng = prepared.tally(solution.removed), np.random.default_rng(options.seed)
    problem = Problem(prepared, int(options.k), 0, bool(prepared.sources), rng)
    groups = groups_of(problem, prepared, solution, tally[1] - solution.dropped)
    return Answer(problem.k, solution, proof, solution.radius * prepared.unit, 0.0, groups, tally)


def _solve_rest(
    rest: Remaining, options: FitOptions, progress: Progress
) -> tuple[Solution, Proof | None]:
    """Run the certified search without outliers on what the removals have left."""
    rest.prepared.build_index()
    deadline = time.monotonic() + (options.time_limit or math.inf)
    rng = np.random.default_rng(options.seed)
    problem = Problem(rest, int(options.k), 0, False, rng, deadline, progress=progress)
    solution, proof = certified(problem, options.gap)
    if proof is None and solution.farthest is not None and problem.k <= _PACKED:
        proof = packing_proof(problem, solution.centers + solution.farthest[:1])
    check_resolution(solution.radius, rest.prepared.unit)
    _warn_of_rounding(rest.prepared, solution)
    return replace(solution, removed=rest.removed), proof


def _solve(
    prepared: Prepared,
    options: FitOptions,
    progress: Progress = None,
    memory: Memory | None = None,
) -> tuple[Solution, Proof | None]:
    """Run the chosen method, add a packing proof if it gave none, and narrow its removals."""
    sources = find_sources(prepared.query, options.outliers_from)
    if options.method == "rcto1" and len(sources) > 1:
        raise RelclustError(
            f"method='rcto1' removes rows of one relation, but outliers_from names "
            f"{', '.join(s.title(prepared.query) for s in sources)}. Use 'rcto' or 'auto'."
        )
    prepared.choose(sources)
    if options.method == "auto" and prepared.shards.is_local and not prepared.is_listed:
        expect_auto()
    prepared.build_index()
    deadline = time.monotonic() + (options.time_limit or math.inf)
    z = options.budget(prepared.count)
    z = z if sources else min(z, prepared.count - 1)  # a result is always kept
    rng = np.random.default_rng(options.seed)
    problem = Problem(prepared, int(options.k), z, bool(sources), rng, deadline, progress=progress)
    if options.method == "auto":
        solution, proof = certified(
            problem, options.gap, memory, _rivals(problem, prepared, options)
        )
    else:
        solution, proof = _by_the_paper(problem, prepared, options), None
    if proof is None and solution.farthest is not None and problem.k + z <= _PACKED:
        proof = packing_proof(problem, solution.centers + solution.farthest[: z + 1])
    if len(sources) > 1 and solution.removed and solution.exact:
        solution = narrow(problem, prepared, solution)
    check_resolution(solution.radius, prepared.unit)
    _warn_of_rounding(prepared, solution)
    return solution, proof


def sweep(prepared: Prepared, grid: list[FitOptions], progress: Progress) -> pa.Table:
    """Solve for each k and z of the grid, and give a table of radii and bounds.

    Each search starts from the witnesses so far, and from the best answer within its budget.
    """
    by_budget = {(int(options.k), options.budget(prepared.count)): options for options in grid}
    solutions: dict[tuple[int, int], Solution] = {}
    bounds, memory = {}, Memory()
    for (k, z), options in sorted(by_budget.items()):
        within = [found for (a, b), found in solutions.items() if a <= k and b <= z]
        memory.solution = start = min(within, key=lambda found: found.radius, default=None)
        solution, proof = _solve(prepared, options, progress, memory)
        solutions[k, z] = start if start and start.radius < solution.radius else solution
        bounds[k, z] = proof
    rows = []
    for (k, z), found in solutions.items():
        # What is proven for a larger budget holds for this one. A statistical bound is not lent.
        proofs = [p for (a, b), p in bounds.items() if p and a >= k and b >= z and not p.sample]
        bound = max((proof.radius for proof in [*proofs, bounds[k, z]] if proof), default=0.0)
        rows.append(
            (found.radius * prepared.unit, min(bound, found.radius) * prepared.unit, found.exact)
        )
    ks, zs = zip(*solutions, strict=True)
    figures = (as_column(np.array(column)) for column in zip(*rows, strict=True))
    names = ["k", "z", "radius", "lower_bound", "exact"]
    return pa.Table.from_arrays([count_column(list(ks)), count_column(list(zs)), *figures], names)


def _warn_of_rounding(prepared: Prepared, solution: Solution) -> None:
    """Warn if rounding an integer feature to doubles may have changed the radius.

    Features are measured from one origin, which cannot keep the last digits of two groups of
    integers that lie 2^53 apart.
    """
    reach = np.abs(solution.centers.coords).max(axis=0)
    for feature, far, weight in zip(
        prepared.features, reach, prepared.distance.weights, strict=True
    ):
        error = 2 * math.ulp(far) * weight
        if (
            feature.type not in ("FLOAT", "DOUBLE")
            and far >= 2**53
            and error > _NOTICEABLE * solution.radius
        ):
            warn(
                f"{feature.name} has values too far apart for a double to hold their last digits, "
                f"so the radius and the bound may be off by {error * prepared.unit:.3g}. Filter "
                "out one of the two groups, or cast it to DOUBLE to accept the rounding."
            )


def _rivals(problem: Problem, prepared: Prepared, options: FitOptions) -> list[Solution]:
    """Run "greedy" and "rcro" with this seed, so that "auto" never does worse than they do."""
    if problem.by_sets or not problem.z:
        return []
    methods = ["greedy"] if 2 * problem.z > prepared.count else []  # else it is the search's start
    if keeps_to_z(problem) and problem.k <= _RIVAL_CENTERS:
        methods.append("rcro")
    deadline = time.monotonic() + _RIVAL_TIME * problem.seconds_left
    rivals = []
    for method in methods:
        fresh = replace(problem, rng=np.random.default_rng(options.seed), deadline=deadline)
        rival = _by_the_paper(fresh, prepared, replace(options, method=method))
        rivals.append(replace(rival, details={}))
    return [rival for rival in rivals if rival.exact]


def _by_the_paper(problem: Problem, prepared: Prepared, options: FitOptions) -> Solution:
    return {
        "greedy": lambda: greedy(problem),
        "rcro": lambda: rcro(problem, options.eps),
        "rcto1": lambda: rcto1(problem, prepared, options.eps),
        "rcto": lambda: rcto(problem, options.trials),
    }[options.method]()
