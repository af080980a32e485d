"""Improving a model from its inliers, by their points alone."""
