"""What an analysis asks: how the effect may vary, on which scale, and whom it averages over."""
