"""The Python interface. No algorithm lives here."""
