"""Check a proof. Nothing here imports the code that searches for one."""
