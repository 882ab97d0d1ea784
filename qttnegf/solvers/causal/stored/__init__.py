"""What the causal solver stores, and how it is read."""
