"""What a feature and a distance are, and the questions that an oracle answers."""
