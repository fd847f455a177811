"""3D models: reading a VRM or a GLB, and finding the rig for its face."""
