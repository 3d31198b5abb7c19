"""Axes, and graded meshes on them: charts, maps, and putting functions on nodes and reading them off."""
