"""Infer multilayer diffusion networks from activation times."""
