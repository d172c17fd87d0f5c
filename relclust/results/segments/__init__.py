"""The result of `segment`: its model, how it is put together, and how it prints."""
