"""Run the benchmarks: python -m benchmarks [NAME ...] [--write]"""

from __future__ import annotations

import argparse
import re
import warnings

from benchmarks import (
    audits,
    contenders,
    data,
    embeddings,
    errors,
    files,
    groups,
    lean,
    mechanisms,
    nested,
    paper,
    past_memory,
    planted,
    quality,
    sampling,
    scaling,
    schemas,
    segments,
    speed,
    suspects,
    workers,
)
from relclust import RelclustWarning

SECTIONS = {
    function.__name__: function
    for function in (
        *(errors.wrong_cells, errors.unusual_rows, audits.audit_speed, audits.nightly),
        mechanisms.mechanisms,
        *(speed.peers, speed.large, embeddings.embeddings, nested.nested, files.files),
        *(speed.startup, lean.first_run, lean.bytes_per_row),
        *(sampling.sampling, scaling.size, scaling.shape),
        *(quality.default, quality.timed, quality.many_centers),
        *(quality.optima, quality.outliers, planted.planted),
        *(schemas.found_joins, schemas.schema_speed),
        *(segments.planted_segments, segments.random_segments, segments.segment_speed),
        *(groups.means_cost, groups.means_speed),
        *(suspects.found_faults, suspects.other_faults),
        *(suspects.false_suspects, suspects.suspects_speed),
        *(paper.methods, paper.growth, workers.memory),
        *(past_memory.past_memory, past_memory.tpch_past_memory),
    )
}
PAGES = [data.HERE.parent / "docs" / name for name in ("benchmarks.md", "methods.md")]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"from: {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--write", action="store_true", help="put the tables in the docs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(SECTIONS):
        parser.error(f"unknown benchmark {min(unknown)}")
    missed = False
    warnings.simplefilter("ignore", RelclustWarning)  # advice on the workloads' columns
    for name in arguments.names or SECTIONS:
        print(f"{name}\n")
        contenders.pairs_baseline.cache_clear()  # a shared machine's speed drifts
        tables = SECTIONS[name]()
        missed |= "missed" in tables
        if arguments.write:
            tables = re.sub(r" \([≥≤] [^)]*\)", "", tables)  # the page has figures, not targets
            block = rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)"
            for page in PAGES:
                text = re.sub(block, rf"\g<1>{tables}\n\g<2>", page.read_text(encoding="utf-8"))
                page.write_text(text, encoding="utf-8")
    raise SystemExit(missed)
