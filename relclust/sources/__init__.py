"""From anything that the user has to tables on a private connection. One file for each kind."""
