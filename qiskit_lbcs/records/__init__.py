"""All that was measured for a parameter set, the estimates that it gives, and its file."""
