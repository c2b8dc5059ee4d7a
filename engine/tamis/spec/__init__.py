"""The job spec: the one definition that every way in shares."""
