"""Tables whose values come as text, or as a mix: find their header and their columns' types."""
