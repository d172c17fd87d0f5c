"""The algorithms, one folder for each job. They see the data through space.oracle alone."""
