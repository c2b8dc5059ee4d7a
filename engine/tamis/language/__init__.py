"""Equations to a checked tree, and what can be learnt from that tree."""
