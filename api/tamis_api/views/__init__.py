"""Results cut, thinned and compared for a reply. Nothing here knows of HTTP."""
