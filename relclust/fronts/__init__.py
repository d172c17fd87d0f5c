"""What users call: Python, SQL functions and the command line. No algorithm lives here."""
