"""Parameter sets with any batch axes, and all that follows from them."""
