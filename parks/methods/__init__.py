"""The methods: each finds the ground state of one kind of system in one discretisation."""
