"""A model problem on patches: its potential and its linear or nonlinear operator."""
