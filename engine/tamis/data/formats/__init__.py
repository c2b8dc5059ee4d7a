"""Each kind of source to a `Table`."""
