"""Small tools that know nothing of joins: errors, limits, arrays, threads and compiling."""
