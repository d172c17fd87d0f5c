from relclust.fronts.cli import run

run()
