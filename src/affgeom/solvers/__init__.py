"""Minimal solvers and model manifolds: geometry only."""
