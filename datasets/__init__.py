"""Code that builds the example databases. See README.md here for the credits."""
