"""Build the New York flights of 2013 (CC0) as a DuckDB file: python -m datasets.flights FILE"""

import sys

from relclust.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["demo", "--save", *sys.argv[1:]]))
