"""Whether two computations are the same, for the compilation cache, checkpoints and studies.

Any doubt counts as a change.
"""
