"""Shapes from files: height maps, meshes, voxels, masks and the snapshots of other runs."""
