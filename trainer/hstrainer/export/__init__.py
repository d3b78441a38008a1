"""From fitted networks to a bundle: quantisation, and the card's evidence."""
