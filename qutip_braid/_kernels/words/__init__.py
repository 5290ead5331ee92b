"""Words of labels: their necklaces, their counts, and sums over them."""
