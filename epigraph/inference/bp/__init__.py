"""Belief propagation. `backend` drives an `Engine`, whose compiled `visit` updates one person."""
