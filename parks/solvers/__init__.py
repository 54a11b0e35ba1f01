"""The SCF loop, mixing, occupations and eigensolvers, for any discretisation."""
