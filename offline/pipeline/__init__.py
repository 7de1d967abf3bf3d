"""Runs a build over cores or a cluster, caches its results and assembles the library."""
