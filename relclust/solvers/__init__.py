"""The algorithms. They see the data through relclust.oracle alone."""
