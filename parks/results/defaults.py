"""The default that results share with the options. It stands apart so that help loads no NumPy."""

CUBE_SPACING = 0.15
"""The distance between the points of a cube file in bohr, unless another is asked for."""

DECLARED_KEYS: dict[str, str] = {}
"""The result's keys that options declare, with their titles. The options' module fills it."""
