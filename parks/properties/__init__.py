"""Properties: collective functions of a run's context and a converged `GroundState`.

An option names each in its declaration, with the result's keys. The function returns `Findings`.
"""
