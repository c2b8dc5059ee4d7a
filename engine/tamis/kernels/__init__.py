"""The checked tree to machine code, and the compiled routines that filters share."""
