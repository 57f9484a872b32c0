"""Compiled CPU kernels. Each is tested against the torch code that it speeds up.

Numba's disk cache does not notice edits to a function that another file inlines, so run
``make clean`` after changing one.
"""
