"""The self-consistent field loop, its mixing and its occupations, for any discretisation."""
