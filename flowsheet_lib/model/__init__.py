"""What a plant is made of: quantities, streams, the base of every unit, specifications and modes."""
