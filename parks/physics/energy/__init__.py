"""The energy of a molecule, stated once for all discretisations as a sum of terms."""
