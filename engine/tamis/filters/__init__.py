"""The filtering loop and one module for each method."""
