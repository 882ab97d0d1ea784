"""The way from G through the diagrams to Σ, over the ranks."""
