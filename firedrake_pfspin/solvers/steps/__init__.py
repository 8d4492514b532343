"""The global steps of the methods, built from block solves."""
