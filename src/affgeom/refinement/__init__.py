"""Symmetric least-squares matching, which refines the point and the affinity of a match from the images."""
