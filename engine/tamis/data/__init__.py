"""Files, frames and inline columns to observations."""
