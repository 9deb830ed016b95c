"""From a solved flowsheet to differential and algebraic equations."""
