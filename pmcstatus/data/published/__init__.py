"""What stands behind `datasets`: its catalogue, its downloads, and how each file is read."""
