"""Periodic problems on muffin-tin spheres and their interstitial: the augmented plane waves."""
