"""What streams are made of."""
