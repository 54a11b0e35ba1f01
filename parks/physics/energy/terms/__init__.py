"""The terms of a molecule's energy, one in each file, each with its potential and its forces."""
