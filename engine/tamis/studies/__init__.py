"""Many runs of one spec, and their table."""
