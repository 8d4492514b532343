"""Load stepping, reactions, output and checkpoints. Private."""
