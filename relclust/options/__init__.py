"""Every option, declared once. Python, SQL and the command line take theirs from here."""
