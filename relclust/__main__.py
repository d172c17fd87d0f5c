from relclust.cli.main import run

run()
