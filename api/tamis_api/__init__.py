"""The ways in: the HTTP service, its Python client and the command line."""
