"""Tables and results as text, pictures, HTML and files."""
