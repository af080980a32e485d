"""From images to affine frames, descriptors and matches."""
