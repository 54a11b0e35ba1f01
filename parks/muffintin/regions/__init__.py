"""Fields in the two kinds of region: the muffin-tin spheres and the interstitial."""
