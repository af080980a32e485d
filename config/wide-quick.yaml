# After config/wide.yaml: the quicker rivals alone, on the thresholds that are best for some matcher.
rivals:
  methods: [affgeom, opencv-prosac, poselib, poselib-uniform]
  thresholds: {homography: [2, 4, 8], fundamental: [0.7, 1.4], essential: [1.4, 2.8]}
  method_thresholds:
    opencv-prosac: {fundamental: [0.7, 2.8], essential: [0.35]}
from_images: {features: [sift], ratios: [0.85]}
