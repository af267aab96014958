"""Reference states for molecules."""
