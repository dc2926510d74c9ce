"""Fusing programs into CPU kernels, and the compilation cache."""
