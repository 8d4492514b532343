"""What a run stores: its history, frames and checkpoints."""
